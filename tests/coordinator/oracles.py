"""Cells by shapely and Qhull, and integrals by brute force: none of it uses covey's geometry."""

import itertools

import numpy as np
import shapely
from scipy.spatial import ConvexHull, HalfspaceIntersection

from covey.scenario.arena import Arena

SQUARE = [[-2.0, -2.0], [2.0, -2.0], [2.0, 2.0], [-2.0, 2.0]]
FLAT, ROOM = Arena(vertices=SQUARE), Arena(vertices=SQUARE, height=[0.0, 3.0])
PENTAGON = [[-2.0, -1.5], [1.0, -2.0], [2.0, 0.0], [0.5, 2.0], [-1.8, 1.2]]


def scatter(arena, count, random):
    """Random points well inside an arena."""
    low, high = np.min(arena.vertices, axis=0), np.max(arena.vertices, axis=0)
    if arena.height:
        low, high = np.append(low, arena.height[0]), np.append(high, arena.height[1])
    points = random.uniform(low, high, (20 * count, len(low)))
    return points[arena.depth(points) > 0.02][:count]


def simplices(arena, sites, index):
    """An agent's cell as triangles or tetrahedra that meet at its site."""
    site = sites[index]
    if arena.dimension == 2:
        outline = shapely.Polygon(arena.vertices)
        regions = shapely.voronoi_polygons(
            shapely.MultiPoint(sites), extend_to=outline.buffer(10), ordered=True
        )
        cell = outline.intersection(regions.geoms[index]) if len(sites) > 1 else outline
        corners = np.array(cell.exterior.coords)
        return np.array([[site, a, b] for a, b in itertools.pairwise(corners)])
    others = np.delete(sites, index, axis=0)
    normals = np.vstack([arena.walls()[0], others - site])
    offsets = np.append(arena.walls()[1], ((others**2).sum(axis=1) - site @ site) / 2)
    corners = HalfspaceIntersection(np.column_stack([normals, -offsets]), site).intersections
    faces = ConvexHull(corners, qhull_options="QJ").simplices
    return np.array([[site, *corners[face]] for face in faces])


def integrate(function, arena, sites, index, order=24):
    """Mass, centroid and cost, by a product of Gauss rules collapsed onto each simplex."""
    shapes, dimension = simplices(arena, sites, index), arena.dimension
    nodes, weights = np.polynomial.legendre.leggauss(order)
    cube = np.array(np.meshgrid(*[(nodes + 1) / 2] * dimension)).reshape(dimension, -1)
    weights = np.prod(np.meshgrid(*[weights / 2] * dimension), axis=0).ravel()
    weights = weights * np.prod(cube.T ** np.arange(dimension)[::-1], axis=1)
    sides = np.diff(shapes, axis=1)
    points = (shapes[:, :1] + np.cumprod(cube, axis=0).T @ sides).reshape(-1, dimension)
    masses = np.outer(np.abs(np.linalg.det(sides)), weights).ravel() * function(points)
    mass = masses.sum()
    return mass, masses @ points / max(mass, 1e-300), masses @ ((points - sites[index]) ** 2).sum(1)
