"""The data behind the report's replay. Each part has a budget, so a long run stays a small file."""

import contextlib
import math

import numpy as np
import shapely

from covey.common.arrays import Array, Indices
from covey.common.errors import InputError
from covey.formats.tables.tracks import Tracks
from covey.protocol.log.records import ZonesRecord
from covey.report.cells import CellTracer, Rings
from covey.report.history import GONE, slot_ticks
from covey.report.run import Run
from covey.report.scene import LAYERS, Field, Json, Pixels, packed, packed_lines
from covey.results.learning import Believed

_POSES_MAX = 80_000
_PLAN_POINTS_MAX = 80_000
_PLAN_POINTS = 26
_PIXELS_MAX = 1_000_000
_PICTURES_MAX = 2400
_PICTURE_S = 0.1
_CELLS_MAX = 720
_DIVISIONS_MIN, _DIVISIONS_MAX = 12, 120
_ROUTE_DETAIL = 1e-3  # Of the arena's longer side.


def replay(run: Run) -> Json | None:
    count, agents = run.trace.speeds.shape
    if not count:
        return None
    stride, begin_s = math.ceil(count * agents / _POSES_MAX), run.ticks.start * run.dt
    ticks = np.minimum(np.arange(0, count + stride - 1, stride), count - 1)
    # From the arena's corner, so that sixteen bits resolve an arena far from the origin.
    origin = np.append(run.scenario.arena.outline().min(axis=0), run.scenario.arena.height or ())
    origin = origin[: run.scenario.arena.dimension]
    return {
        "dt": run.row_s,
        "begin": begin_s,
        "stride": stride,
        "end": (count - 1) * run.row_s,
        "origin": origin.tolist(),
        "positions": packed(run.trace.positions[ticks] - origin),
        "headings": packed(run.trace.headings[ticks], 1),
        "modes": packed(run.modes[ticks].astype(float), 1),
        "plans": _plans(run, origin),
        "cells": _cells(run, origin) if run.scenario.arena.is_walked else None,
        "density": run.density and _pictures(run, run.density, _changes(run)),
        "estimate": _estimate(run),
        "zones": [(each.time - begin_s, each.zones) for each in _zones(run)],
        "goals": [[(g.time - begin_s, g.goal) for g in history.goals] for history in run.histories],
        "people": _people(run, origin[:2]) if run.scenario.people else None,
    }


def _zones(run: Run) -> list[ZonesRecord]:
    """Each change, from when the first agent had it."""
    changes: list[ZonesRecord] = []
    held: dict[int, ZonesRecord] = {}
    logged = [(each, index) for index, h in enumerate(run.histories) for each in h.zones]
    for record, index in sorted(logged, key=lambda pair: pair[0].time):
        before, held[index] = held[index].zones if index in held else {}, record
        if before == (changes[-1].zones if changes else {}):
            changes.append(record)
    return changes


def _people(run: Run, origin: Array) -> Json:
    """The simulated ones, or else those that the agents knew of."""
    seen = sorted((each for h in run.histories for each in h.people), key=lambda each: each.time)
    if any(each.names for each in seen):
        times = np.array([each.time for each in seen])
        places = [np.column_stack([each.x, each.y]) for each in seen]
    else:
        try:
            tracks = run.scenario.tracks()
        except InputError:
            tracks = Tracks({})
        times = run.trace.times
        times = times[:: 1 + len(times) * tracks.most_at_once // _POSES_MAX]
        places = [np.array([*tracks.at(time).values()]).reshape(-1, 2) for time in times]
    lines = packed_lines([[[each]] for each in places], origin)
    return {"times": (times - run.ticks.start * run.dt).round(3).tolist(), "places": lines}


def _plans(run: Run, origin: Array) -> Json:
    """Every agent's plan at every `stride` rows, from that row on."""
    (count, agents, dimension), planner = run.trace.positions.shape, run.scenario.planner
    stride = max(min(planner.every, 5), math.ceil(count * agents * _PLAN_POINTS / _PLAN_POINTS_MAX))
    stride += -stride % (slot_ticks(run.ticks, run.scenario) // run.ticks.step)
    ticks = np.array(run.ticks[::stride])
    ahead = np.linspace(0, planner.horizon, _PLAN_POINTS).round().astype(int)
    points = np.full((len(ticks), agents, _PLAN_POINTS, dimension), np.nan)
    for index, intentions in enumerate(run.intentions):
        for row, tick in enumerate(ticks.tolist()):
            if (plan := intentions.plan(tick, ahead)) is not None:
                points[row, index] = plan
    return {
        "stride": stride,
        "ahead": (ahead / run.ticks.step).tolist(),
        "points": packed(points - origin),
        "routes": None if run.scenario.arena.is_plain else _routes(run, ticks, origin),
    }


def _routes(run: Run, ticks: Indices, origin: Array) -> Json:
    detail_m = _ROUTE_DETAIL * run.scenario.arena.longer_side_m

    def lines(route: Array | None) -> list[Array]:
        if route is None:
            return []
        line = shapely.linestrings(route).simplify(detail_m)
        return [shapely.get_coordinates(line, include_z=len(origin) == 3)]

    routes = [[lines(each.route(tick)) for each in run.intentions] for tick in ticks.tolist()]
    return packed_lines(routes, origin)


def _cells(run: Run, origin: Array) -> Json:
    """Cells by the shortest way, which the page cannot work out. Each holds from its tick on."""
    tracer, positions = CellTracer(run.scenario.arena), run.trace.positions
    running = (run.modes != GONE) & np.isfinite(positions[..., 0])
    # The instants are spent where the fleet moves most, and where an agent comes or goes.
    steps = np.nan_to_num(np.linalg.norm(np.diff(positions, axis=0), axis=2)).max(axis=1)
    most = int(np.clip(_CELLS_MAX // len(run.vehicles), _DIVISIONS_MIN, _DIVISIONS_MAX))
    stretch_m = max(steps.sum() / most, tracer.still_m)
    changes = np.flatnonzero((running[1:] != running[:-1]).any(axis=1)) + 1
    moves = np.flatnonzero(np.diff(np.append(0.0, steps.cumsum()) // stretch_m)) + 1
    ticks = np.unique([0, *moves, *changes[:: 1 + len(changes) // most], len(positions) - 1])
    instants = []
    for tick in ticks:
        cells = iter(tracer.cells(positions[tick, running[tick]]))
        instants.append([next(cells) if runs else Rings() for runs in running[tick]])
    return {"ticks": ticks.tolist(), "rings": packed_lines(instants, origin)}


def _estimate(run: Run) -> Json | None:
    with contextlib.suppress(InputError):
        if run.scenario.sensing:
            records = (each for history in run.histories for each in history.estimates)
            return _pictures(run, Believed(run.scenario, records), changes=True, every=5)
    return None


def _changes(run: Run) -> bool:
    return run.scenario.demand_changes or any(history.demands for history in run.histories)


def _pictures(run: Run, density: Field, changes: bool, every: int = 1) -> Json | None:
    """At even intervals. The page fades them into one another."""
    arena, (begin, end) = run.scenario.arena, run.trace.times[[0, -1]].tolist()
    layers = LAYERS if arena.height else 1
    count = (
        min(math.ceil((end - begin) / _PICTURE_S), _PICTURES_MAX // min(layers, 4)) // every + 1
        if changes
        else 1
    )
    fewest = 18**2 if arena.height else 40**2
    pixels = Pixels(arena, int(np.clip(_PIXELS_MAX / count / layers, fewest, 200**2 / layers)))
    with contextlib.suppress(InputError):  # A user's function that fails part of the way.
        shape = pixels.of(density, begin).shape
        pictures, peaks = np.zeros((count, *shape), np.float32), np.zeros(count)
        for row, time in enumerate(np.linspace(begin, end, count).tolist()):
            picture = pixels.of(density, time)
            peaks[row] = picture.max()
            pictures[row] = picture / (peaks[row] or 1.0)  # So that 32 bits hold any density.
        pictures *= (peaks / (peaks.max() or 1.0)).reshape(-1, *[1] * len(shape))
        return packed(pictures, 1)
    return None
