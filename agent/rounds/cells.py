"""The agent's cell at each tick: the arena, the obstacles, and every wall that binds it."""

import math
import threading
from collections.abc import Iterable, Mapping

import numpy as np

from covey.agent.planning.obstacles import Obstacles
from covey.agent.rounds.situation import Situation
from covey.agent.world.margins import enclosure_for, margins_for
from covey.common.arrays import Array
from covey.coordinator.consensus.pair import Pair
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Fence, Planes, wall_kernel
from covey.models import Vehicle
from covey.scenario import Scenario

_SPARE_TICKS = 12  # Worked out ahead, so that most ticks only take a slice.


class OwnCell:
    def __init__(self, scenario: Scenario, vehicle: Vehicle, clearances_m: Array) -> None:
        self._arena, self._clearances_m = enclosure_for(scenario, vehicle), clearances_m
        self._tracker_m = margins_for(scenario, vehicle).tracker_m
        self._periodic, self._tuned = scenario.planner.mode == "periodic", scenario.planner.tuned
        self.skirted: Obstacles | None = None
        """Those of the latest fence, if a plan may change the side on which it passes them."""
        self._own: list[Fence] = []
        self._key: list[object] = []
        self._first = 0
        self._ahead: Planes | None = None
        # Now, since no tick can wait for a compiler.
        wall_kernel(scenario.planner.horizon, len(vehicle.position), threading.get_ident())

    def fence(
        self, footprints: Footprints, switch: int, situation: Situation
    ) -> tuple[Fence, list[int]]:
        """The arena and the obstacles around a plan, and those of them that it runs into."""
        cells, hit, self.skirted = [self._arena.planes(footprints)], [], None
        if closed := situation.closure.ground:
            cells.append(self._arena.planes_beside(closed, footprints))
        if agents := situation.obstacles:
            world = situation.world
            sets = world.sets(agents, world.bodies.command_s)  # As the safety filter will see them.
            columns = slice(first := sum(c.clear_m.shape[1] for c in cells), first + len(agents))
            obstacles = Obstacles(sets, self._clearances_m[agents], columns)
            planes, conflicts = obstacles.planes(footprints)
            # A vehicle that leaves an obstacle from too close may lag behind its plan like any
            # other, as long as that brings it no closer than it was.
            gained_m = np.minimum(planes.clear_m - planes.clear_m[0], self._tracker_m)
            planes = planes._replace(clear_m=np.maximum(planes.clear_m, gained_m))
            self.skirted = obstacles if self._periodic and self._tuned else None
            cells, hit = [*cells, planes], np.array(agents)[conflicts].tolist()
        return Fence(switch, self._periodic, Planes.intersection(cells).table()), hit

    def fence_in(self, fence: Fence, tick: int) -> None:
        """A fence needs nobody's vote."""
        in_force = [old for old in self._own if old.start <= tick]
        self._own, self._ahead = [*in_force[-1:], fence], None

    def forget_time(self) -> None:
        self._own, self._ahead = [], None

    def planes(
        self, pairs: Iterable[Pair], first: int, count: int, room_m: Mapping[int, float] = {}
    ) -> Planes | None:
        """The intersection of all that binds at each of these ticks. Our own planes come first.

        Of any `room_m` that is to be left to a neighbour, our side of the wall gives half.
        """
        if not self._own or first < self._own[0].start:
            return None
        ends = [*(fence.start for fence in self._own[1:]), math.inf]
        spans: list[tuple[Fence, int, float, float]] = [
            (fence, fence.start, end, 0.0) for fence, end in zip(self._own, ends, strict=True)
        ]
        for pair in pairs:
            half_m = room_m.get(pair.peer, 0.0) / 2
            spans += [(s.wall, s.begin, s.until, half_m) for s in pair.spans(first)]
        spans = [span for span in spans if span[1] < first + count and span[2] > first]
        windows = [span[0].window(first, count) for span in spans]
        cells, column = Planes.of(np.concatenate(windows, axis=1)), 0
        for (_, begin, until, half_m), window in zip(spans, windows, strict=True):
            columns = slice(column, column := column + window.shape[1])
            if half_m:
                cells.clear_m[:, columns] -= half_m
            if begin > first:
                cells.clear_m[: begin - first, columns] = np.inf
            if until < first + count:
                cells.clear_m[int(until) - first :, columns] = np.inf
        return Planes(*map(np.ascontiguousarray, cells))

    def obeyed(self, tick: int) -> Planes | None:
        """One tick's, if the tracker has lately asked. It works nothing out."""
        skipped = tick - self._first
        if self._ahead is None or not 0 <= skipped <= _SPARE_TICKS:
            return None
        return self._ahead.at(slice(skipped, skipped + 1))

    def window(self, pairs: list[Pair], first: int, count: int) -> Planes | None:
        """The same, for the tracker, which asks at every tick."""
        key = [pair.revision for pair in pairs]
        if self._ahead is None or key != self._key or not 0 <= first - self._first <= _SPARE_TICKS:
            self._key, self._first = key, first
            self._ahead = self.planes(pairs, first, count + _SPARE_TICKS)
        skipped = first - self._first
        return None if self._ahead is None else self._ahead.at(slice(skipped, skipped + count))
