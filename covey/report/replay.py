"""The data behind the report's replay. Each part has a budget, so a long run stays a small file."""

import contextlib
import math

import numpy as np

from covey.report.run import Run
from covey.report.scene import LAYERS, Json, Pixels, packed
from protocol.arrays import Array
from protocol.errors import InputError

_POSES_MAX = 80_000
_PLAN_POINTS_MAX = 80_000
_PLAN_POINTS = 26
_PIXELS_MAX = 1_000_000
_PICTURES_MAX = 2400
_PICTURE_S = 0.1


def replay(run: Run) -> Json | None:
    count, agents = run.trace.speeds.shape
    if not count:
        return None
    stride = math.ceil(count * agents / _POSES_MAX)
    ticks = np.minimum(np.arange(0, count + stride - 1, stride), count - 1)
    # From the arena's corner, so that sixteen bits resolve an arena far from the origin.
    origin = np.append(run.scenario.arena.outline().min(axis=0), run.scenario.arena.height or ())
    origin = origin[: run.scenario.arena.dimension]
    return {
        "dt": run.dt,
        "stride": stride,
        "end": (count - 1) * run.dt,
        "origin": origin.tolist(),
        "positions": packed(run.trace.positions[ticks] - origin),
        "headings": packed(run.trace.headings[ticks], 1),
        "modes": packed(run.modes[ticks].astype(float), 1),
        "plans": _plans(run, origin),
        "density": _density(run),
    }


def _plans(run: Run, origin: Array) -> Json:
    """Every agent's plan at every `stride` ticks, from that tick on."""
    (count, agents, dimension), planner = run.trace.positions.shape, run.scenario.planner
    stride = max(min(planner.every, 5), math.ceil(count * agents * _PLAN_POINTS / _PLAN_POINTS_MAX))
    ticks = np.arange(0, count, stride)
    ahead = np.linspace(0, planner.horizon, _PLAN_POINTS).round().astype(int)
    points = np.full((len(ticks), agents, _PLAN_POINTS, dimension), np.nan)
    mode = "wrap" if planner.mode == "periodic" else "clip"
    for index, history in enumerate(run.histories):
        plans = sorted(history.plans, key=lambda plan: plan.switch)
        latest = np.searchsorted([plan.switch for plan in plans], ticks, side="right") - 1
        for row in np.flatnonzero(latest >= 0):
            _, switch, positions = plans[latest[row]]
            points[row, index] = positions.take(ticks[row] - switch + ahead, axis=0, mode=mode)
    return {"stride": stride, "ahead": ahead.tolist(), "points": packed(points - origin)}


def _density(run: Run) -> Json | None:
    """Pictures at even intervals, which the page fades into one another."""
    if run.density is None:
        return None
    arena, end = run.scenario.arena, float(run.trace.times[-1])
    layers = LAYERS if arena.height else 1
    live = any(history.demands for history in run.histories)
    changes = live or any(term.period() for term in run.scenario.density)
    count = min(math.ceil(end / _PICTURE_S), _PICTURES_MAX // min(layers, 4)) + 1 if changes else 1
    fewest = 18**2 if arena.height else 40**2
    pixels = Pixels(arena, int(np.clip(_PIXELS_MAX / count / layers, fewest, 200**2 / layers)))
    with contextlib.suppress(InputError):  # A user's function that fails part of the way.
        pictures = np.array(
            [pixels.of(run.density, t) for t in np.linspace(0, end, count).tolist()]
        )
        return packed(pictures / (pictures.max() or 1.0), 1)
    return None
