"""Mass, centroid and cost of a density over cells (paper, eq. 3, 8 and 9), by edge integrals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erf, owens_t

from covey.common.arrays import Array, Indices, dot
from covey.coordinator.geometry.voronoi import Cells

LOG_NOTHING = -1e9
"""The `log_mass` of a cell without any demand. It is finite, so that differences stay numbers."""

# Beyond this many sigmas from the peak, a cell's edge integrals cancel down to rounding error.
_SIGMAS_MAX = 5.5
_SIGMAS_FELT = 8.5  # Beyond an edge this far off lies less mass than rounding loses.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_HALF_BELL = math.sqrt(math.pi / 2)


class Moments(NamedTuple):
    log_mass: Array  # (cells,). A logarithm, because the mass of a far cell underflows.
    centroid: Array  # (cells, dimension)
    spread: Array  # (cells,) mean squared distance from the cell's site

    @property
    def mass(self) -> Array:
        return np.exp(self.log_mass)

    @property
    def cost(self) -> Array:
        """Each cell's share of the locational cost H."""
        return self.mass * self.spread

    def put(self, chosen: Indices, other: "Moments") -> None:
        """Overwrite the chosen cells."""
        for mine, theirs in zip(self, other, strict=True):
            mine[chosen] = theirs


def no_moments(sites: Array) -> Moments:
    """Of the density 0. The centroid is the site, which gives an agent no reason to move."""
    return Moments(np.full(len(sites), LOG_NOTHING), sites.copy(), np.zeros(len(sites)))


def from_sums(sites: Array, mass: Array, first: Array, second: Array) -> Moments:
    """From the integrals of 1, q and |q|² times the density, with q measured from the site."""
    some = mass > 1e-300
    inverse = some / np.where(some, mass, 1.0)
    log_mass = np.log(mass, out=np.full(len(mass), LOG_NOTHING), where=some)
    return Moments(log_mass, sites + first * inverse[:, None], np.maximum(second * inverse, 0.0))


def sum_by(groups: Indices, values: Array, count: int) -> Array:
    """Add up the values, or their rows, that belong to each of `count` groups."""
    if values.ndim == 2:
        return np.array([sum_by(groups, column, count) for column in values.T]).T
    return np.asarray(np.bincount(groups, values, count), float)


def combine(parts: Sequence[Moments]) -> Moments:
    """The moments of a sum of densities."""
    if len(parts) == 1:
        return parts[0]
    log_masses = np.array([part.log_mass for part in parts])
    largest = log_masses.max(axis=0)
    shares = np.exp(log_masses - largest)
    total = shares.sum(axis=0)
    shares /= total
    centroid = (shares[..., None] * [part.centroid for part in parts]).sum(axis=0)
    spread = (shares * [part.spread for part in parts]).sum(axis=0)
    return Moments(
        np.where(largest > LOG_NOTHING, largest + np.log(total), largest), centroid, spread
    )


class _Boundary(NamedTuple):
    """Every edge of every cell, seen from a point: it is `height·normal + t·tangent` for t between
    its `ends`, and in 3-D `aside·outward` further. There each ridge is an edge of two faces."""

    cell: Indices
    face: Indices
    normals: Array
    tangents: Array
    outwards: Array
    height: Array
    aside: Array
    ends: Array  # (2, edges)


def _boundary(cells: Cells, origins: Array) -> _Boundary:
    if cells.dimension == 2:
        tangents, begin, end = cells.edges
        real = (end > begin).ravel().nonzero()[0]  # `take` is far quicker than two indices.
        cell, face = divmod(real, begin.shape[1])
        normals, tangents = (a.reshape(-1, 2).take(real, axis=0) for a in (cells.normals, tangents))
        origins = origins.take(cell, axis=0)
        height = cells.offsets.take(real) - dot(normals, origins)
        ends = np.array([begin.take(real), end.take(real)]) - dot(tangents, origins)
        return _Boundary(cell, face, normals, tangents, normals, height, 0 * height, ends)
    ridges = cells.ridges
    cell, face = np.tile(ridges.cell, 2), ridges.faces.ravel()
    feet, tangents = np.tile(ridges.feet, (2, 1)) - origins[cell], np.tile(ridges.tangents, (2, 1))
    normals, outwards = cells.normals[cell, face], ridges.outwards.reshape(-1, 3)
    ends = np.tile([ridges.begin, ridges.end], 2) + dot(tangents, feet)
    height, aside = dot(normals, feet), dot(outwards, feet)
    return _Boundary(cell, face, normals, tangents, outwards, height, aside, ends)


def uniform_moments(cells: Cells) -> Moments:
    """Of the density 1, summed over the triangles or tetrahedra between the site and each edge."""
    edges = _boundary(cells, np.zeros_like(cells.sites))
    height, aside, (begin, end) = edges.height, edges.aside, edges.ends
    along, spread = (begin + end)[:, None] * edges.tangents, (begin**2 + begin * end + end**2) / 6
    if cells.dimension == 2:
        size = height * (end - begin) / 2
        centre = (2 * height[:, None] * edges.normals + along) / 3
        spread += height**2 / 2
    else:
        size = height * aside * (end - begin) / 6
        centre = 3 * height[:, None] * edges.normals + 2 * aside[:, None] * edges.outwards + along
        centre /= 4
        spread = 3 / 5 * (height**2 + aside**2 / 2 + spread)
    sums = sum_by(edges.cell, (size * [size**0, spread, *centre.T]).T, len(cells.sites))
    return from_sums(cells.sites, sums[:, 0], sums[:, 2:], sums[:, 1])


def gaussian_moments(cells: Cells, means: Array, sigma: float) -> Moments:
    """Of `exp(-|q - mean|² / 2σ²)`, with one mean for each cell.

    A cell far from the mean gets the centroid of a widened Gaussian, so it still points to the
    peak, and a mass of the right order.
    """
    peak = means - cells.sites
    log_mass, shift, squares, noise = _gaussian(cells, peak, sigma, None)
    moments = Moments(log_mass, means + shift, squares + dot(peak, peak + 2 * shift))
    return _mended(moments, noise, cells, means, np.eye(cells.dimension) / sigma)


def covariant_moments(cells: Cells, means: Array, covariance: Array) -> Moments:
    """Of `exp(-(q - mean)ᵀ covariance⁻¹ (q - mean) / 2)`, in coordinates that make it round."""
    variances, axes = np.linalg.eigh(covariance)
    stretch, whiten = axes * np.sqrt(variances), axes / np.sqrt(variances)
    normals = cells.normals @ stretch
    length = np.sqrt(dot(normals, normals))
    whitened = Cells(cells.sites, normals / length[..., None], cells.offsets / length)
    peak = means - cells.sites
    log_mass, shift, squares, noise = _gaussian(whitened, peak @ whiten, 1.0, variances)
    shift = shift @ stretch.T
    log_mass += np.log(variances).sum() / 2
    moments = Moments(log_mass, means + shift, squares + dot(peak, peak + 2 * shift))
    return _mended(moments, noise * variances.max(), cells, means, whiten)


def _mended(moments: Moments, noise: Array, cells: Cells, means: Array, whiten: Array) -> Moments:
    """Where a cell is so small that rounding swamps its integrals, the Gaussian is flat on it."""
    tiny = (~(noise < 1e-4 * moments.spread)).nonzero()[0]
    if len(tiny):
        flat = uniform_moments(cells.take(tiny))
        sigmas = (flat.centroid - means[tiny]) @ whiten
        moments.put(tiny, flat._replace(log_mass=flat.log_mass - dot(sigmas, sigmas) / 2))
    np.maximum(moments.log_mass, LOG_NOTHING / 2, out=moments.log_mass)
    return moments


def _gaussian(
    cells: Cells, peak: Array, sigma: float, variances: Array | None
) -> tuple[Array, Array, Array, Array]:
    """The log of the mass, the means of q and of Σ variance·q² with q measured from the peak, and
    the size of the rounding error in the last."""
    count, dimension = peak.shape
    edges = _boundary(cells, peak)
    cell, normals = edges.cell, edges.normals
    distance = _distance(edges, count, cells.offsets.shape[1])
    width = np.maximum(sigma, distance / _SIGMAS_MAX)
    scale = 1 / width[cell]
    height, ends = edges.height * scale, edges.ends * scale
    fading = np.exp(-(height**2) / 2)

    # By the divergence theorem the higher moments need only integrals over the boundary.
    if dimension == 2:
        inside, on_boundary = _triangle_mass(height, ends), fading * _line_mass(ends)
    else:
        aside = edges.aside * scale
        inside = _tetrahedron_mass(height, aside, ends)
        on_boundary = fading * _triangle_mass(aside, ends)
    mass = np.maximum(sum_by(cell, inside, count), 1e-100)
    shift = sum_by(cell, on_boundary[:, None] * normals, count) * (-width / mass)[:, None]
    if variances is None:
        squares = dimension - sum_by(cell, on_boundary * height, count) / mass
    else:
        if dimension == 2:
            sideways = edges.tangents * -np.diff(np.exp(-(ends**2) / 2), axis=0).T
        else:
            sideways = edges.outwards * -(np.exp(-(aside**2) / 2) * _line_mass(ends))[:, None]
        first = (on_boundary * height)[:, None] * normals + fading[:, None] * sideways
        squares = variances.sum() - sum_by(cell, dot(normals * variances, first), count) / mass
    log_mass = np.log(mass * width**dimension) - distance**2 * (sigma**-2 - width**-2) / 2
    return log_mass, shift, squares * width**2, 1e-15 * (width**2 + distance**2) / mass


def _distance(edges: _Boundary, count: int, planes: int) -> Array:
    """From the point to each cell: zero if it lies inside."""
    along = np.maximum(np.maximum(edges.ends[0], -edges.ends[1]), 0.0)
    within_plane = edges.aside**2 + along**2
    if edges.normals.shape[1] == 3:
        face = edges.cell * planes + edges.face
        within_plane *= np.bincount(face, edges.aside < 0)[face] > 0  # Or the face lies under it.
    squared = np.full(count, np.inf)
    np.minimum.at(squared, edges.cell, edges.height**2 + within_plane)
    return np.where(np.bincount(edges.cell, edges.height < 0, count) > 0, np.sqrt(squared), 0.0)


def _line_mass(ends: Array) -> Array:
    spans = erf(ends / math.sqrt(2))
    return np.asarray(_HALF_BELL * (spans[1] - spans[0]))


def _triangle_mass(height: Array, ends: Array) -> Array:
    """Of the unit Gaussian between its peak and an edge: the wedge, less Owen's T beyond it."""
    slopes = ends / np.where(np.abs(height) < 1e-150, 1e-150, height)
    near = np.abs(height) < _SIGMAS_FELT
    beyond = owens_t(height, slopes, out=np.zeros_like(slopes), where=near)
    wedges = np.arctan(slopes) - math.tau * beyond
    return np.asarray(wedges[1] - wedges[0])


def _tetrahedron_mass(height: Array, aside: Array, ends: Array) -> Array:
    """Of the unit Gaussian between its peak, the peak's foot on a face, and an edge of that face.

    With the potential Φ(r) = √(π/2)·erf(r/√2)/r this is height·∫ Φ(height) − Φ(r) dθ around the
    foot. The integrand is smooth, and falls off so slowly that the nodes are spaced by sinh.
    """
    half = len(height) // 2  # Both faces of a ridge share its points.
    to_line = height[:half, None] ** 2 + aside[:half, None] ** 2
    unit = np.sqrt(1 + to_line)
    begin, end = np.arcsinh(ends[:, :half, None] / unit)
    middle = np.clip(0.0, begin, end)
    parts = [(begin, (middle - begin) / 2), (middle, (end - middle) / 2)]
    growth = np.exp(np.hstack([start + span * (1 + _NODES) for start, span in parts]))
    weights = np.hstack([span * _WEIGHTS for _, span in parts]) * unit * (growth + 1 / growth) / 2
    along = (unit * (growth - 1 / growth) / 2) ** 2
    drop = _potential(height**2).reshape(2, half, 1) - _potential(to_line + along)
    integrand = weights * drop / ((aside**2).reshape(2, half, 1) + along + 1e-20)
    return np.asarray(height * aside * integrand.sum(axis=2).ravel())


def _potential(squared: Array) -> Array:
    radius = np.sqrt(squared + 1e-100)
    return np.asarray(_HALF_BELL * erf(radius / math.sqrt(2)) / radius)
