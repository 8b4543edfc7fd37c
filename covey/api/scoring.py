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

_TICKS_MAX = 10**9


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


def score(scenario: ScenarioLike, times: ArrayLike, positions: ArrayLike) -> Verdict:
    """Judge tracks from any source as covey's own runs are judged.

    `times` is (samples,) in the scenario's seconds, at any rate, and `positions` is (samples,
    agents, axes). Vehicles are taken to move straight from one sample to the next.
    """
    loaded = load(scenario)
    times, positions = _checked(loaded, times, positions)
    speeds = np.zeros(positions.shape[:2])
    speeds[1:] = np.linalg.norm(np.diff(positions, axis=0), axis=2) / np.diff(times)[:, None]
    trace = Trace(times, positions, np.zeros_like(speeds), speeds)
    violations = Observer(loaded, build_vehicles(loaded)).track_violations(trace)

    # On the scenario's ticks, so that a crowd of samples counts for no more than its time.
    count = int(min(round(np.ptp(times) / loaded.tracker.dt), _TICKS_MAX))
    late = times[0] + np.array(judged_ticks(range(count + 1), loaded)) / (count or 1) * np.ptp(
        times
    )
    columns = [np.interp(late, times, each) for each in positions.reshape(len(times), -1).T]
    places = np.column_stack(columns).reshape(-1, *positions.shape[1:])
    coverage = (
        coverage_at(build_density(loaded), loaded, late, places) if loaded.density else Coverage()
    )
    gap_m = least_gap(positions, loaded.radii)
    return Verdict(not violations, *coverage, gap_m, list(map(str, violations)))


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
