"""The safety filter, through its twin in C. Wall leases stay in Python, and C asks for them."""

import ctypes
import itertools
from array import array

import numpy as np

from covey.agent.compiled import library
from covey.agent.compiled.library import doubles, struct
from covey.agent.compiled.twins import kind_of
from covey.agent.control.filter import Candidate, Cleared, Leases, SafetyFilter, Verdict
from covey.agent.control.sweep import SAMPLES
from covey.agent.reasons import Reason, because
from covey.agent.world.bodies import Bodies
from covey.agent.world.corners import corners
from covey.agent.world.snapshot import World
from covey.common.arrays import Array
from covey.coordinator.geometry.walls import Planes
from covey.protocol.wire.messages import DRIVE_TICKS
from covey.scenario import Scenario

_REFUSALS = {
    -1: Reason.LEAVES_CELL,
    -2: Reason.OVER_LIMITS,
    -3: Reason.TOO_ABRUPT,
    -4: Reason.MEETS_WALL,
    -5: Reason.OFF_THE_FLOOR,
    -6: Reason.NEVER_SEEN,
    -7: Reason.IN_THE_WAY,
}
_EDGES_PER_BOX = 32
_AskLease = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_double)


class CompiledFilter(SafetyFilter):
    def __init__(self, scenario: Scenario, index: int, bodies: Bodies) -> None:
        super().__init__(scenario, index, vehicle := bodies.vehicles[index])
        kinds = {each: kind_of(scenario, each) for each in dict.fromkeys(bodies.vehicles)}
        numbers = {each: number for number, each in enumerate(kinds)}
        edges = np.zeros((0, 2, 2)) if self._barriers is None else self._barriers.ends
        self._points_per_row = 2 * (SAMPLES + 1) * (1 + len(corners(vehicle.inputs)))
        self._points = np.zeros((DRIVE_TICKS * self._points_per_row, len(vehicle.position)))
        self._states = np.zeros((DRIVE_TICKS + 1, vehicle.states))
        self._near = np.zeros(len(bodies.ids), np.long)
        self._kinds, self._far_planes = kinds, array("d")
        self._asked: tuple[World, Leases] | None = None
        self._failure: BaseException | None = None
        self._filter = struct(
            "Filter",
            kind=kinds[vehicle],
            sweep=self._sweep.kernel,
            index=index,
            checks_stops=self._lag is not None,
            gap_s=self._gap_s,
            core_m=self._core_m,
            leftover_m_s=self._leftover_m_s,
            still_m=self._still_m,
            watch_m=self._watch_m(bodies),
            walls=len(self._walls[1]),
            edges=len(edges),
            edges_per_box=_EDGES_PER_BOX,
            wall_normals=self._walls[0].copy(),
            wall_offsets=self._walls[1].copy(),
            edge_ends=edges,
            boxes=_boxes_around(edges),
            clear_x=self._clear[0][0],
            clear_y=self._clear[0][1],
            clear_m=self._clear[1],
            tracks=len(bodies.ids),
            states_max=bodies.states_max,
            kinds=(type(kinds[vehicle]) * len(kinds))(*kinds.values()),
            kind_of=np.array([numbers[each] for each in bodies.vehicles], np.long),
            largest_m=bodies.largest_m,
            reaction_s=bodies.reaction_s,
            ask_lease=_AskLease(self._ask_lease),
            far_planes=None,
            culprit=0,
            watched_count=0,
            watched=self._near,
            states=self._states,
            points=self._points,
        )
        self._address, self._call = ctypes.addressof(self._filter), library.load().covey_check

    def check(self, world: World, order: Candidate, cells: Planes, leases: Leases) -> Verdict:
        steps, planes = cells.extent.shape
        rows, self._asked = min(len(order.inputs), steps, DRIVE_TICKS), (world, leases)
        assert rows and world.states.shape == (len(self._near), self._filter.states_max)
        spans_m = [world.span_m(self._ahead_s(order, row)) for row in range(rows)]
        rows = self._call(
            self._address,
            doubles(world.states),
            doubles(world.ages),
            *_doubts(world),
            array("d", spans_m).tobytes(),
            b"".join(map(doubles, order.forecast)),
            rows,
            doubles(order.inputs),
            order.lead_s,
            order.error_m,
            planes,
            *map(doubles, cells),
        )
        if failure := self._failure:
            self._failure = None
            raise failure
        watched = self._near[: self._filter.watched_count].tolist()
        if rows < 0:
            return Verdict(
                because(_REFUSALS[rows], world.bodies.ids[self._filter.culprit]), watched
            )
        ground = self._ground(self._points[: rows * self._points_per_row].copy(), order)
        return Verdict(
            Cleared(order.inputs[:rows], self._states[: rows + 1].copy(), ground), watched
        )

    def _ask_lease(self, track: int, until_s: float) -> int:
        try:
            assert self._asked
            world, leases = self._asked
            lease = leases(track)
            planes = (lease and lease.far_side(world.ages.item(track), until_s)) or ()
            self._far_planes = array("d", itertools.chain.from_iterable(planes))
            self._filter.far_planes = self._far_planes.buffer_info()[0]
            return len(planes)
        except BaseException as error:  # noqa: BLE001 - It cannot pass through C, so `check` raises it.
            self._failure = error
            return 0


def _doubts(world: World) -> tuple[int, bytes]:
    """How many structs `Doubt` there are, and those."""
    if not (world.lost or world.errors_m or world.absent):
        return 0, b""
    tracks, values = sorted({*world.lost, *world.errors_m, *world.absent}), array("d")
    for track in tracks:
        error_m, stop = world.errors_m.get(track, 0.0), world.stopped.get(track)
        values.extend((track, track in world.lost, track in world.absent, error_m))
        values.extend((1, stop.driven_s, stop.crept_m, world.now - stop.until) if stop else [0] * 4)
    return len(tracks), values.tobytes()


def _boxes_around(edges: Array) -> Array:
    runs = np.arange(0, len(edges), _EDGES_PER_BOX)
    lowest, highest = edges.min(axis=1), edges.max(axis=1)
    return np.hstack([np.minimum.reduceat(lowest, runs), np.maximum.reduceat(highest, runs)])
