"""What goes into a solve and what comes out. The planner keeps nothing in between."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from covey.agent.planning.assignment import Assignment
from covey.agent.planning.obstacles import Obstacles
from covey.agent.planning.route import Route
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array
from covey.coordinator.geometry.terrain import Corners, Obstruction, Outline
from covey.coordinator.geometry.walls import Planes
from covey.coordinator.learning.estimate import Estimate
from covey.protocol.wire.messages import Move
from covey.scenario.densities import LiveTerm


def furthest_step(periodic: bool, horizon: int) -> int:
    """The step at which a plan gets furthest: its last, or for a loop the one halfway round."""
    return horizon // 2 if periodic else horizon - 1


class Aim(NamedTuple):
    """For each free step: where to be, and how much that matters (paper, eq. 7)."""

    targets: Array
    weights: Array
    centroids: Array
    masses: Array
    spreads: Array
    """The mean squared distance from the centroid: the cost that no position avoids."""
    outruns_reverse: bool
    """Whether a periodic plan's centroids move faster than the vehicle can reverse."""


class YieldPose(NamedTuple):
    """Where to wait while another agent passes."""

    place: Array
    agent: int
    mark: Array
    """It has passed once it has got here."""
    is_in_return: bool
    """Whether the other needs the room so as to give way itself."""
    expires: float


class Progress(NamedTuple):
    """What one solve tells the next about getting anywhere."""

    assignment: Assignment | None = None
    route: Route | None = None
    yield_pose: YieldPose | None = None
    is_going: bool = False
    """Whether its plans end far enough from the goal to matter."""
    mark: Array | None = None
    """Where the plan before ended."""
    is_stuck: bool = False
    """Whether the latest has gained nothing on that."""
    trap: Array | None = None
    stuck_rounds: int = 0
    """Where it got stuck, and for how many rounds it has been stuck thereabouts."""
    is_blocked: bool = False
    """Whether no route helps."""
    stall: str = ""
    """Why it has long got nowhere, though there is a far better place."""
    hindered_rounds: int = 0
    hindrance: str = ""
    """The same where its goals themselves have had to yield to a disabled vehicle."""
    ahead: Array | None = None
    """The way on from the plan's end, if neighbours may need to know it."""


class Neighbour(NamedTuple):
    """One that drives, and so can give way."""

    agent: int
    end: Array
    """Where its plan gets furthest."""
    berth_m: float
    """How far our plans keep from its plans."""
    is_standing: bool
    """Whether it is there already."""
    way: Array
    """As `Progress.ahead`, in the plane. Empty unless it is going somewhere."""
    is_stuck: bool
    is_yielding: bool

    @property
    def is_going(self) -> bool:
        return len(self.way) > 1


class MoveSearch(NamedTuple):
    """An order to search for a move between peaks."""

    agents: tuple[int, ...]
    """Whose sites the job holds."""
    positions: Array
    """Where their vehicles are."""
    fixed: Array
    """Where the nearest other agents are. They bound the neighbourhood, and stay."""
    is_stuck: bool
    """Whether a vehicle cannot get to where Lloyd's step sends it."""


class Look(NamedTuple):
    """Where the vehicle goes to sample, if anywhere."""

    cell: int | None = None
    place: tuple[float, ...] = ()
    until: float = math.inf
    """It gives that place up then."""
    since: float = -math.inf
    """On a tour, it visits whatever has not been seen since this time."""
    swept: float = math.inf
    """When the first sweep was over."""
    given_up: tuple[tuple[int, float], ...] = ()


class Study(NamedTuple):
    """What an agent knows of a demand that it has to learn."""

    time: float
    rows: Array
    """Of its atlas."""
    estimate: Estimate
    hints: Array
    """The peaks in its neighbours' estimates."""
    look: Look
    others: tuple[tuple[int, Array], ...]
    """The neighbours that are free to look, and where each will soon be."""
    is_free: bool
    is_stalled: bool


class Finding(NamedTuple):
    estimate: Estimate
    look: Look


@dataclass(frozen=True)
class PlanJob:
    old: Trajectory
    """The plan in force, shifted to the switch. It is feasible, and the one to beat."""
    cells: Planes
    """The cells to stay in, one step for each of the plan's."""
    sites: Array
    """(steps, agents, dimension): the positions whose Voronoi cells divide the work."""
    slot: int
    coupling: float
    """How far the first steps of a periodic plan may move from the old ones."""
    agents: tuple[int, ...] = ()
    """Whose the sites are."""
    demand: tuple[LiveTerm, ...] = ()
    """A live density, in place of the scenario's."""
    duals: Array | None = None
    """Multipliers from the last solve, a row for each free step, shifted to the switch."""
    explore: bool = False
    """Also try a fresh guess, in case the old plan lies in a poor local minimum."""
    backing: int = 0
    """For about how many ticks the vehicle has been reversing at its limit."""
    progress: Progress = field(default_factory=Progress)
    neighbours: tuple[Neighbour, ...] = ()
    disabled: tuple[tuple[int, Outline], ...] = ()
    """Each neighbour that will not give way, and the ground that it takes up."""
    sent_to: Array | None = None
    """A goal that belongs to this vehicle alone, in place of its share of the demand."""
    closed: tuple[Corners, ...] = ()
    leaving: tuple[Corners, ...] = ()
    """The closed zones that the vehicle is outside of, and those that it has to leave first."""
    people: Array | None = None
    """A row for each: x and y at the plan's first step, and the velocity."""
    study: Study | None = None
    search: MoveSearch | None = None
    is_urgent: bool = False
    """Whether the demand has just changed, so that the old plan's prefix is worth little."""
    pace: float = 1.0
    """The share of its speed limits within which the plan is to come, as soon as it can."""
    obstacles: Obstacles | None = None
    """Given these, a periodic plan may change the side on which it passes them."""

    @property
    def me(self) -> int:
        return self.agents[self.slot] if self.agents else self.slot

    @property
    def outlines(self) -> tuple[Obstruction, ...]:
        return *(outline for _, outline in self.disabled), *self.closed


@dataclass(frozen=True)
class PlanResult:
    outcome: Literal["improved", "no better", "failed"]
    plan: Trajectory
    """The old plan, unless it was beaten."""
    duals: Array | None
    iterations: int
    work: int
    """Iterations times free steps, from which virtual time models the solve's duration."""
    plan_ms: float
    progress: Progress = field(default_factory=Progress)
    move: Move | None = None
    finding: Finding | None = None
