"""Doubts about the density: how its files were read, and whether it is where the fleet is."""

from collections.abc import Iterator

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.coordinator.demand import build_term
from covey.coordinator.demand.analytic import Gaussian
from covey.coordinator.demand.function import Function
from covey.coordinator.demand.gridded import Grid, Gridded, bounds
from covey.scenario import Scenario
from covey.scenario.arena import Arena
from covey.scenario.densities import DensityTerm, GaussianTerm, Term

_SIGMAS_MAX = 3.0  # There a peak has fallen to a hundredth.
_FAINT, _NOTHING = 0.01, 1e-9
_ARENAS_MAX = 10
_INSTANTS = 32
_SIDE = {2: 64, 3: 16}
_GOLDEN = (5**0.5 - 1) / 2


def doubts_about_demand(scenario: Scenario) -> Iterator[str]:
    if scenario.density and not any(
        _is_weighed(term, scenario.duration) for term in scenario.density
    ):
        yield "Every density's `weight` is 0 throughout the run, so nothing needs covering."
    for number, term in enumerate(scenario.density):
        try:
            yield from _about_term(f"density[{number}]", term, scenario)
        except InputError:  # Whoever needs the density says why it cannot be had.
            continue


def uneven_times(duration: float, count: int) -> Array:
    """Uneven, lest they all meet a periodic density at one phase."""
    steps = np.arange(count)
    return np.asarray(duration * (steps + (0.5 + steps * _GOLDEN) % 1) / count)


def _is_weighed(term: Term, duration: float) -> bool:
    if not isinstance(term.weight, tuple):
        return term.weight > 0
    knots, weights = np.array(term.weight).T
    times = knots.clip(0, min(duration, term.repeat or duration))
    return bool(np.interp(times, knots, weights).any())


def _about_term(key: str, term: DensityTerm, scenario: Scenario) -> Iterator[str]:
    density = build_term(term, scenario)
    yield from (f"{doubt}." for doubt in density.remarks().doubts)
    times = uneven_times(scenario.duration, _INSTANTS if term.period() else 1)
    times = times % term.repeat if term.repeat else times
    if isinstance(term, GaussianTerm):
        yield from _about_peak(key, term, times, scenario.arena)
    elif isinstance(density, Gridded):
        yield from _about_pixels(key, density, times, scenario.arena)


def _about_peak(key: str, term: GaussianTerm, times: Array, arena: Arena) -> Iterator[str]:
    covariance = np.array(term.covariance or np.eye(arena.dimension) * (term.sigma or 0) ** 2)
    low, high = bounds(arena)
    if (width := np.sqrt(np.linalg.eigvalsh(covariance)[0])) > _ARENAS_MAX * (high - low).max():
        yield (
            f"The peak of {key} is {width:.4g} m wide and the arena {(high - low).max():.4g} m, "
            "so the demand is the same everywhere. Lengths are in metres."
        )
    means = Gaussian(term).means(times)
    sigmas = _sigmas_away(means, covariance, arena)
    if (is_far := sigmas > _SIGMAS_MAX).mean() <= 0.5:
        return
    mean = means[is_far][sigmas[is_far].argmin()]
    place = "[" + ", ".join(f"{value:z.6g}" for value in mean) + "]"
    when = "" if is_far.all() else f" for {is_far.mean():.0%} of the run"
    is_covered = arena.bare().depth(mean) >= 0
    cure = "Move it, or widen it." if is_covered else _likely_slip(mean, arena)
    yield (
        f"The peak of {key} lies {'inside an obstacle' if is_covered else 'outside the arena'}"
        f"{when}: at {place} it is {sigmas[is_far].min():,.0f} times its width away, "
        f"so the fleet sees next to none of that demand. {cure}"
    )


def _sigmas_away(means: Array, covariance: Array, arena: Arena) -> Array:
    """From where demand counts. In 3-D it may be more."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[:2, :2])).T
    area = shapely.transform(arena.demand_area.shape, lambda corners: corners @ whiten)
    sigmas = shapely.distance(area, shapely.points(means[:, :2] @ whiten))
    if arena.height:
        beyond = np.abs(means[:, 2] - means[:, 2].clip(*arena.height))
        sigmas = np.maximum(sigmas, beyond / np.sqrt(covariance[2, 2]))
    return np.asarray(sigmas)


def _likely_slip(mean: Array, arena: Arena) -> str:
    if arena.origin:
        degrees = arena.origin.degrees()
        if min(np.abs(mean[:2] - order).max() for order in (degrees, degrees[::-1])) < 1:
            return "A list is in metres; write degrees as { latitude = …, longitude = … }."
    spans = zip("xyz", *bounds(arena), strict=False)
    box = ", ".join(f"{axis} = {low:z.6g} to {high:z.6g}" for axis, low, high in spans)
    return f"The arena spans {box}, in metres."


def _about_pixels(key: str, density: Gridded, times: Array, arena: Arena) -> Iterator[str]:
    low, high = bounds(arena)
    own = density.grid.points()
    own = np.column_stack([own, np.tile((low + high)[own.shape[1] :] / 2, (len(own), 1))])
    # Its own pixels hold every narrow feature, but may be larger than a room.
    even = Grid.over(low, high, (high - low).max() / _SIDE[arena.dimension]).points()
    points = np.vstack([own, even])
    counts = arena.demand_area.holds(points)
    most = most_counted = 0.0
    for time in times.tolist():
        values = density.values(points, time)
        most = max(most, values.max())
        most_counted = max(most_counted, values[counts].max(initial=0))
        if most_counted > max(_FAINT * most, _NOTHING):
            return
    if most_counted < _FAINT * most:
        yield (
            f"Nearly all the demand of {key} lies inside obstacles or outside the arena's outline, "
            "where it does not count. Check its units and origin."
        )
    elif isinstance(density, Function):  # A file's reader has seen what lies outside, and said so.
        yield (
            f"{key} is at most {most:.2g} wherever and whenever it was tried in the arena. "
            "Check that its demand lies there, in metres."
        )
