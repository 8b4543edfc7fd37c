"""What goes into a solve and what comes out. The planner keeps nothing in between."""

from dataclasses import dataclass
from typing import Literal

from agent.trajectory import Trajectory
from coordinator.geometry.walls import Planes
from protocol.arrays import Array
from protocol.scenario.densities import LiveTerm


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
    demand: tuple[LiveTerm, ...] = ()
    """A live density, in place of the scenario's."""
    duals: Array | None = None
    """Multipliers from the last solve, a row for each free step, shifted to the switch."""
    explore: bool = False
    """Also try a fresh guess, in case the old plan lies in a poor local minimum."""
    backing: int = 0
    """For about how many ticks the vehicle has been reversing at its limit."""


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
