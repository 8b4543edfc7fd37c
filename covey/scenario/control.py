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
    """Algorithm 3 or Algorithm 2 of the paper."""
    horizon: Annotated[int, Field(strict=True, ge=0, le=HORIZON_MAX)] = 0
    """T, in ticks. 0 chooses one that suits the scenario."""
    every: Annotated[int, Field(strict=True, ge=0, le=10 * HORIZON_MAX)] = 0
    """K: ticks from one round to the next. 0 chooses one that suits the scenario."""
    tuned: Flag = True
    """False minimises the paper's cost as written, without covey's look-ahead."""
    effort: Annotated[Share, Field(ge=0.1)] = USUAL_EFFORT
    """The share of each vehicle limit that plans may use. The rest is left to the tracker."""
    lipschitz: Positive = 180.0
    """L_V of the coupling constraint."""
    decay: Annotated[Share, Field(lt=1)] = 0.95
    """The factor by which the tracker's value is taken to fall in a tick."""
    value_max: Positive = 70.0
    """V_max of the coupling constraint."""


class TrackerSettings(Table):
    dt: Annotated[Positive, Field(ge=1e-4, le=100.0)] = 0.033
    """The length of a tick."""
    horizon: TrackerHorizon = 20
    """N, in ticks."""
    solver: Literal["auto", "acados", "casadi"] = "auto"
    """"auto" takes acados wherever it can be built."""


class SafetySettings(Table):
    level: Literal[1, 2] = 2
    """1 is safe while every vehicle is under control. 2 also leaves room for any to stop."""
    epsilon: NonNegative = 0.0
    """The paper's ε: how far plans stay inside what the tracker may use. 0 suits the radii."""
    tracking_margin: NonNegative | None = None
    """How far the tracker may stray before it is braked. By default it suits each vehicle."""
    reaction_time: NonNegative = 0.0
    """The longest that a vehicle drives on without a pose. 0 chooses three ticks."""
    link_gap: NonNegative = 0.0
    """The longest that a command may reach a vehicle late, through its radio or its guardian.

    0 chooses a quarter of a tick, and at most 10 ms.
    """
    clock_skew: NonNegative = 0.0
    """The largest difference between two agents' clocks that the margins allow for.

    0 chooses three tenths of a tick.
    """
    clock_drift: Annotated[Positive, Field(le=0.01)] = 1e-4
    """The fastest that two clocks drift apart, in seconds per second."""
    lease: NonNegative = 0.0
    """How long a neighbour may fail to answer before it counts as silent. 0 chooses 45 ticks."""
