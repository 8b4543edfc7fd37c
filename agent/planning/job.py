"""What goes into a solve and what comes out. The planner keeps nothing in between."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from covey.agent.planning.assignment import Assignment, YieldPose
from covey.agent.planning.obstacles import Obstacles
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array, Mask
from covey.coordinator.geometry.walls import Planes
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


class Progress(NamedTuple):
    """What one solve tells the next about getting anywhere."""

    assignment: Assignment | None = None
    stuck_ticks: int = 0
    """For how long the plans have stopped short of their targets."""
    is_blocked: bool = False
    """Whether there is no route either."""
    is_stalled: bool = False
    """And has long been none, to a far better place."""
    yield_pose: YieldPose | None = None
    queue: Array | None = None
    """Where it waits for its turn at a door."""
    ahead: Array | None = None
    """Among obstacles, the route on from the plan's end."""


class Others(NamedTuple):
    """Where the neighbours will be late in the plan, and how far to keep from each."""

    positions: Array
    clearances_m: Array
    agents: tuple[int, ...]
    tracks: Array
    """(agents, steps, dimension): their whole plans."""
    ends: Array
    """Where those get furthest."""
    are_live: Mask
    """Those that cover, and so can be asked to move."""

    def disabled(self, margin_m: float) -> Array:
        """For each neighbour that is not live: x, y, and the distance to keep from it."""
        return np.column_stack([self.positions[:, :2], self.clearances_m + margin_m])[
            ~self.are_live
        ]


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
    others: Others | None = None
    """Without them, no route is sought."""
    search: MoveSearch | None = None
    is_urgent: bool = False
    """Whether the demand has just changed, so that the old plan's prefix is worth little."""
    pace: float = 1.0
    """The share of its speed limits within which the plan is to come, as soon as it can."""
    obstacles: Obstacles | None = None
    """Given these, a periodic plan may change the side on which it passes them."""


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
