"""The mass, centroid and cost of an agent's cell, at every step of a plan."""

import functools
import itertools

import numpy as np
import shapely

from benchmarks.recording import Recording
from benchmarks.timing import Race, Ratio
from covey.common.arrays import Array
from covey.coordinator.demand import Density, build_density
from covey.coordinator.demand.analytic import Gaussian
from covey.coordinator.geometry.voronoi import voronoi_cells
from covey.scenario.arena import Arena
from covey.scenario.densities import GaussianTerm

GRID_POINTS = 200
ERROR_MAX = 1e-6
_GRID_ERROR_MAX = 0.03  # An edge along a row of the grid misplaces up to half of that row.
_EXACT_EVERY = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


def measure(recording: Recording, count: int) -> list[Ratio]:
    """Both sides begin with the agents' positions. Errors are shares of the whole mass."""
    scenario = recording.scenario
    (term,) = scenario.density
    assert isinstance(term, GaussianTerm) and term.sigma is not None
    density, arena, walls = build_density(scenario), scenario.arena, scenario.arena.walls()

    def ours(sites: Array, slot: int, times: Array) -> Array:
        moments = density.moments(voronoi_cells(sites, slot, walls), times)
        mass = moments.mass[:, None]
        return np.hstack([mass, mass * moments.centroid, mass * moments.spread[:, None]])

    race, errors = Race(), {"covey": 0.0, "grid": 0.0}
    for job in recording.jobs[:: max(1, len(recording.jobs) // count)]:
        sites, slot = job.sites, job.slot
        times = (job.old.start + np.arange(len(sites), dtype=float)) * scenario.tracker.dt
        means = Gaussian(term).means(times)
        answers = race.heat(
            {
                "covey": functools.partial(ours, sites, slot, times),
                "grid": functools.partial(on_grid, sites, slot, means, term.sigma, arena),
            }
        )
        for step in range(0, len(sites), _EXACT_EVERY):
            exact = by_quadrature(sites[step], slot, density, times[step], arena)
            for name, answer in answers.items():
                error = abs(answer[step] - exact) / (2 * np.pi * term.sigma**2)
                errors[name] = float(np.max(np.append(error, errors[name])))
    remark = f"{len(sites)} cells; errors {errors['grid']:.0e} and {errors['covey']:.0e}"
    agrees = errors["covey"] < ERROR_MAX and errors["grid"] < _GRID_ERROR_MAX
    grid_ms, covey_ms = race.median_ms("grid"), race.median_ms("covey")
    return [Ratio("grid_over_moments", grid_ms, covey_ms, remark, agrees)]


def on_grid(sites: Array, slot: int, means: Array, sigma: float, arena: Arena) -> Array:
    """The midpoint rule in a rectangular arena: mass, first moments and cost for each step."""
    low, high = arena.outline().min(axis=0), arena.outline().max(axis=0)
    side = (high - low) / GRID_POINTS
    xs, ys = (low + side * (np.arange(GRID_POINTS)[:, None] + 0.5)).T

    def squared_distance(point: Array) -> Array:
        return np.asarray((xs[:, None] - point[0]) ** 2 + (ys - point[1]) ** 2)

    rows = []
    for positions, mean in zip(sites, means, strict=True):
        own = squared_distance(positions[slot])
        weights = np.exp(squared_distance(mean) / (-2 * sigma**2))
        for other in np.delete(positions, slot, axis=0):
            weights *= own <= squared_distance(other)
        along_x, along_y = weights.sum(axis=1), weights.sum(axis=0)
        rows.append([along_x.sum(), along_x @ xs, along_y @ ys, np.vdot(weights, own)])
    return np.asarray(np.array(rows) * side.prod())


def by_quadrature(sites: Array, slot: int, density: Density, time: float, arena: Arena) -> Array:
    """The same for one step, exact to rounding: Gauss-Legendre on shapely's cell."""
    outline, site = shapely.Polygon(arena.outline()), sites[slot]
    cells = shapely.voronoi_polygons(shapely.MultiPoint(sites), extend_to=outline, ordered=True)
    corners = np.array(cells.geoms[slot].intersection(outline).exterior.coords) - site
    shares, total = (_NODES + 1) / 2, np.zeros(4)
    for one, other in itertools.pairwise(corners):
        offsets = (shares[:, None, None] * (one + shares[:, None] * (other - one))).reshape(-1, 2)
        area = abs(one[0] * other[1] - one[1] * other[0]) / 4
        weights = area * np.outer(_WEIGHTS * shares, _WEIGHTS).ravel()
        weights *= density.values(site + offsets, time)
        total += [weights.sum(), *(weights @ (site + offsets)), weights @ (offsets**2).sum(axis=1)]
    return total
