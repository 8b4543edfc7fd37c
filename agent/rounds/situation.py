"""What a tick hands down to the rounds."""

from typing import NamedTuple

from covey.agent.control.step import Command
from covey.agent.world.people import NOBODY, Walkers
from covey.agent.world.snapshot import World
from covey.agent.world.zones import Closure
from covey.common.arrays import Array
from covey.coordinator.consensus.pair import Pair
from covey.scenario.densities import LiveTerm


class Situation(NamedTuple):
    tick: int
    state: Array
    """Of our vehicle, at that tick."""
    world: World
    command: Command
    is_parked: bool
    covers: bool
    """Whether the agent takes its share of the work."""
    pairs: list[Pair]
    """With the neighbours, in the scenario's order."""
    voters: frozenset[int]
    """The neighbours that answer."""
    restless: list[int]
    """Those that do not, but may still be covering."""
    obstacles: list[int]
    demand: tuple[LiveTerm, ...]
    pace: float = 1.0
    """The share of its top speed that the next plan should keep within."""
    sent_to: Array | None = None
    """A goal that belongs to this vehicle alone."""
    closure: Closure = Closure()
    walkers: Walkers = NOBODY
