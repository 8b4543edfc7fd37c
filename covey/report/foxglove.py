"""A whole run as one MCAP file for Foxglove, with what no single agent knows.

That is the ground truth, the density, and the cells over which the cost is summed.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.common.colours import DEMAND, rgb
from covey.common.errors import InputError
from covey.coordinator.demand import Density
from covey.protocol.log import foxglove
from covey.protocol.log.container import McapWriter
from covey.protocol.log.files import SceneWriter
from covey.protocol.log.foxglove import Drawing
from covey.protocol.log.records import REDRAWN_TICKS
from covey.report import replacing
from covey.report.cells import CellTracer
from covey.report.history import BRAKING, DRIVING, GONE, MODES
from covey.report.run import Run
from covey.report.scene import Pixels
from covey.scenario.floor_plan import floor_shapes, segment_ends
from covey.scene.shapes import AgentShapes, map_of

FORMAT = 1
_PIXELS, _PICTURES_MAX = 80**2, 2400
_DEMAND_OPACITY = 0.8


def write_replay(run: Run, span: slice, path: Path, advance: Callable[[float], None]) -> None:
    """`advance` is told the seconds that are done."""
    ticks = range(len(run.trace.times))[span]
    fleet, pictures = _Fleet(run), _pictures(run, ticks)
    with replacing(path) as draft, draft.open("wb") as file:
        writer = McapWriter(file, "covey replay", {"format": str(FORMAT)})
        scene = SceneWriter(writer)
        scene.add(map_of(run.scenario.arena)._replace(time=run.trace.times.item(ticks[0])))
        for done, tick in enumerate(ticks):
            for drawing in fleet.draw(tick, in_full=done % REDRAWN_TICKS == 0):
                scene.add(drawing)
            if tick in pictures:
                scene.add(pictures[tick])
            advance((done + 1) * run.dt)
        writer.finish()


class _Fleet:
    def __init__(self, run: Run) -> None:
        scenario, arena = run.scenario, run.scenario.arena
        self._run, self._ahead = run, np.arange(scenario.planner.horizon + 1)
        self._shapes = [AgentShapes(scenario, *agent) for agent in enumerate(run.vehicles)]
        self._modes: dict[int, int] = {}
        self._tracer = None if arena.height else CellTracer(arena)
        outline, obstacles = floor_shapes(arena)
        counted = outline - obstacles if arena.is_walked else outline
        self._counted = counted.buffer(1e-6 * math.sqrt(outline.area), join_style="mitre")

    def draw(self, tick: int, in_full: bool) -> Iterator[Drawing]:
        trace, modes = self._run.trace, self._run.modes[tick]
        time, positions = trace.times.item(tick), trace.positions[tick]
        is_placed = np.isfinite(positions[:, 0])
        for index in np.flatnonzero(is_placed).tolist():
            heading = float(np.nan_to_num(trace.headings[tick, index]))
            yield self._shapes[index].pose(time, positions[index].tolist(), heading)
        for index, (shapes, mode) in enumerate(zip(self._shapes, modes.tolist(), strict=True)):
            if self._modes.get(index) != mode and (is_placed[index] or index in self._modes):
                self._modes[index] = mode
                yield shapes.vehicle(time, MODES[mode])
            if in_full:
                aims, moves = self._run.intentions[index], mode in (DRIVING, BRAKING)
                at = self._run.ticks[tick]
                lines = (aims.plan(at, self._ahead), aims.route(at)) if moves else (None, None)
                yield shapes.plan(time, *lines)
        if in_full and self._tracer:
            running = np.flatnonzero(is_placed & (modes != GONE)).tolist()
            cells = dict(zip(running, self._tracer.cells(positions[running]), strict=True))
            for index, shapes in enumerate(self._shapes):
                yield shapes.cell(time, self._borders(cells.get(index, [])))

    def _borders(self, rings: list[Array]) -> Array:
        lines = shapely.MultiLineString([[*ring, ring[0]] for ring in rings])
        return segment_ends(lines & self._counted)


def _pictures(run: Run, ticks: range) -> dict[int, Drawing]:
    """By tick, and only where the density has changed. All are on one scale."""
    arena, times = run.scenario.arena, run.trace.times
    if run.density is None:
        return {}
    pixels = Pixels(arena, _PIXELS // 10 if arena.height else _PIXELS)
    stride = max(REDRAWN_TICKS, math.ceil(len(ticks) / _PICTURES_MAX))
    changes = dict(_changes(run.density, pixels, times, ticks[::stride]))
    if not changes:
        return {}
    (west, east, south, north), (rows, columns) = pixels.extent, changes[ticks[0]].shape
    across, up = (east - west) / columns, (north - south) / rows
    centres = np.meshgrid(
        west + across * (np.arange(columns) + 0.5), south + up * (np.arange(rows) + 0.5)
    )
    counts = shapely.contains_xy(arena.demand_area.shape, *centres)
    peak = max(values.max() for values in changes.values()) or 1.0
    # Just under the floor, or the two would flicker through each other.
    corner = (west, south, (arena.height or (0.0,))[0] - (across + up) / 20)

    def picture(tick: int, values: Array) -> Drawing:
        image = np.full((rows, columns, 4), (*rgb(DEMAND), 0.0))
        image[..., 3] = _DEMAND_OPACITY * counts * values / peak
        codes = (255 * image).round().astype(np.uint8)
        return foxglove.picture("/demand", times.item(tick), corner, (across, up), codes)

    return {tick: picture(tick, values) for tick, values in changes.items()}


def _changes(
    density: Density, pixels: Pixels, times: Array, ticks: range
) -> Iterator[tuple[int, Array]]:
    """A 3-D density is summed over its height."""
    before = None
    with contextlib.suppress(InputError):  # A user's function that fails part of the way.
        for tick in ticks:
            values = pixels.of(density, times.item(tick)).sum(axis=0)
            if before is None or not np.array_equal(values, before):
                yield tick, (before := values)
