"""The `[planner]`, `[tracker]` and `[safety]` tables."""

from typing import Annotated, Literal

from pydantic import Field

from covey.common.table import Table
from covey.scenario.fields import HORIZON_MAX, Flag, NonNegative, Positive, Share

TrackerHorizon = Annotated[int, Field(strict=True, ge=2, le=100)]
USUAL_EFFORT = 0.9


def usual_link_gap(dt: float) -> float:
    return round(min(dt / 4, 0.01), 9)


class PlannerSettings(Table):
    mode: Literal["nonperiodic", "periodic"] = "nonperiodic"
    """A "periodic" plan is a loop, for demand that repeats. A "nonperiodic" one ends at rest."""
    horizon: Annotated[int, Field(strict=True, ge=0, le=HORIZON_MAX)] = 0
    """T, the ticks in a plan: over K + N, or whole periods if periodic.
    By default it is N and 8 manoeuvres, or the density's period. A
    manoeuvre is the time that a vehicle needs to stop or to turn round."""
    every: Annotated[int, Field(strict=True, ge=0, le=10 * HORIZON_MAX)] = 0
    """K, the ticks in a round, which are at least 3. By default it is half a manoeuvre, or twice
    that if periodic. A multiple of 4 or 5 plans quickest."""
    tuned: Flag = True
    """`false` minimises the paper's cost as written, without covey's guidance."""
    effort: Annotated[Share, Field(ge=0.1)] = USUAL_EFFORT
    """The share of each input limit that plans may use. The rest is left to the tracker."""
    lipschitz: Positive = 180.0
    """L_V of the periodic planner's coupling constraint."""
    decay: Annotated[Share, Field(lt=1)] = 0.95
    """The factor by which the tracker's value is taken to fall in a tick."""
    value_max: Positive = 70.0
    """V_max of the coupling constraint."""


class TrackerSettings(Table):
    dt: Annotated[Positive, Field(ge=1e-4, le=100.0)] = 0.033
    """The length of a tick."""
    horizon: TrackerHorizon = 20
    """N, the ticks that the tracker looks ahead."""
    solver: Literal["auto", "acados", "casadi"] = "auto"
    """"auto" takes acados wherever it can be built."""


class SafetySettings(Table):
    level: Literal[1, 2] = 2
    """Level 1 is safe while every vehicle is under control. Level 2 also leaves room for any to
    stop."""
    epsilon: NonNegative = 0.0
    """The paper's ε, by which plans stay inside what the tracker may use. By default it is an
    eleventh of the least radius."""
    tracking_margin: NonNegative | None = None
    """How far the tracker may stray before it is braked. By default it is 0.45 ticks at top
    speed, and at least a tenth of the radius."""
    reaction_time: NonNegative = 0.0
    """The longest that a vehicle drives on without a pose. By default it is three ticks."""
    link_gap: NonNegative = 0.0
    """The longest that a command may reach a vehicle late. By default it is a quarter of a tick
    or 10 ms, whichever is less. The limit is half a tick."""
    clock_skew: NonNegative = 0.0
    """The difference between two agents' clocks that the margins allow for. By default it is 0.3
    ticks."""
    clock_drift: Annotated[Positive, Field(le=0.01)] = 1e-4
    """The fastest that two clocks drift apart, in seconds per second."""
    lease: NonNegative = 0.0
    """How long a neighbour may fail to answer before it counts as silent. By default it is 45
    ticks."""
