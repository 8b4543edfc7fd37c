"""The verdict on anyone's tracks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.coordinator.demand import build_density
from covey.models import build_vehicles
from covey.results.coverage import Coverage, coverage_at, judged_ticks
from covey.results.gaps import least_gap
from covey.results.safety.observer import Observer
from covey.results.trace import Trace
from covey.scenario import Scenario
from covey.scenario.fields import MAGNITUDE_MAX
from covey.scenario.loading import ScenarioLike, load

_TICKS_MAX, _FILLED_POSES_MAX = 10**9, 10**6


@dataclass(frozen=True)
class Verdict:
    safe: bool
    """No body touches another or a wall, moves into a person, or is over its top speed."""
    cost: float | None
    """The mean locational cost in the last third of the time."""
    cost_over_ideal: float | None
    least_gap: float | None
    """Between two bodies, in metres. None for a lone agent."""
    violations: list[str]
    warnings: list[str]


def score(scenario: ScenarioLike, times: ArrayLike, positions: ArrayLike) -> Verdict:
    """Judge tracks from any source: their contacts, their speed and their coverage.

    `times` is (samples,) in the scenario's seconds, at any rate, and `positions` is (samples,
    agents, axes). Vehicles are taken to move straight from one sample to the next.
    """
    loaded = load(scenario)
    times, positions = _checked(loaded, times, positions)
    count = int(min(round(np.ptp(times) / loaded.tracker.dt), _TICKS_MAX))
    observer = Observer(loaded, build_vehicles(loaded))
    violations = observer.track_violations(_filled_in(times, positions, count))

    # On the scenario's ticks, so that a crowd of samples counts for no more than its time.
    shares = np.array(judged_ticks(range(count + 1), loaded)) / (count or 1)
    late, coverage = times[0] + shares * np.ptp(times), Coverage()
    if loaded.density:
        coverage = coverage_at(build_density(loaded), loaded, late, _at(late, times, positions))
    gap_m = least_gap(positions, loaded.radii)
    span = f"The tracks last {np.ptp(times):g} s, and the scenario {loaded.duration:g} s."
    is_odd = not 0.5 < np.ptp(times) / loaded.duration < 2
    doubts = [f"{span} Check that `times` is in seconds."] * is_odd
    return Verdict(not violations, *coverage, gap_m, list(map(str, violations)), doubts)


def _filled_in(times: Array, positions: Array, ticks: int) -> Trace:
    """With ticks between sparse samples, since people do not move straight for that long."""
    most = min(ticks, _FILLED_POSES_MAX // positions.shape[1])
    parts = np.maximum(np.diff(times) * most // (np.ptp(times) or 1.0), 1).astype(int)
    places = np.append(0, parts.cumsum())
    every = np.interp(np.arange(places[-1] + 1), places, times)
    speeds = np.linalg.norm(np.diff(positions, axis=0), axis=2) / np.diff(times)[:, None]
    speeds = np.vstack([np.zeros(positions.shape[1]), speeds.repeat(parts, axis=0)])
    return Trace(every, _at(every, times, positions), np.zeros_like(speeds), speeds)


def _at(wanted: Array, times: Array, positions: Array) -> Array:
    columns = [np.interp(wanted, times, each) for each in positions.reshape(len(times), -1).T]
    return np.column_stack(columns).reshape(-1, *positions.shape[1:])


def _checked(scenario: Scenario, times: ArrayLike, positions: ArrayLike) -> tuple[Array, Array]:
    try:
        times, positions = np.array(times, float), np.array(positions, float)
    except (TypeError, ValueError):
        raise InputError("score: give `times` and `positions` as arrays of numbers") from None
    if times.ndim != 1 or not len(times):
        raise InputError(f"score: `times` has the shape {times.shape}; give one for each sample")
    shape = len(times), len(scenario.agents), scenario.arena.dimension
    if positions.shape != shape:
        raise InputError(
            f"score: `positions` has the shape {positions.shape}, and (samples, agents, axes) is "
            f"{shape} for these times and this scenario"
        )
    if not (is_known := (np.abs(positions) <= MAGNITUDE_MAX).all(axis=(1, 2))).all():
        raise InputError(f"score: sample {is_known.argmin()} has a position that is no number")
    if not (np.abs(times) <= MAGNITUDE_MAX).all():
        raise InputError("score: give `times` in seconds from the start of the scenario")
    if not (rises := np.diff(times) > 0).all():
        raise InputError(f"score: `times` must rise, and sample {rises.argmin() + 1} does not")
    return times, positions
