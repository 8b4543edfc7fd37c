"""Cells among obstacles, against shapely's own geometry."""

import numpy as np
import pytest
import shapely

from covey.coordinator.geometry.barriers import Barriers
from covey.coordinator.geometry.footprints import Footprints
from covey.scenario.floor import Floor


def cluttered(rng, roughness_m):
    """A star with blobs and slivers in it, and over its edge."""
    angles = np.sort(rng.uniform(0, 2 * np.pi, 14))
    star = rng.uniform(3, 6, (14, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    shape = shapely.Polygon(star).buffer(0.5, 1)
    for _ in range(12):
        line = shapely.LineString(rng.uniform(-4, 4, 2) + rng.uniform(-1, 1, (3, 2)))
        shape -= line.buffer(rng.choice([0.002, 0.2]), 3)
    if roughness_m:
        teeth = shapely.points(shapely.get_coordinates(shape.boundary.segmentize(0.3)))
        shape -= shapely.union_all(shapely.buffer(teeth, roughness_m, quad_segs=1))
    return Floor(shape)


def cell_of(planes, step):
    cell = shapely.box(-50, -50, 50, 50)
    for normal, limit in zip(
        planes.normals[step], (planes.extent + planes.clear_m)[step], strict=True
    ):
        if limit < np.inf:
            foot, along = normal * limit, 100 * np.array([-normal[1], normal[0]])
            corners = [
                foot + along,
                foot - along,
                foot - along - 99 * normal,
                foot + along - 99 * normal,
            ]
            cell &= shapely.Polygon(corners)
    return cell


@pytest.mark.parametrize("seed", range(6))
def test_a_cell_keeps_its_clearance_from_everything_and_holds_a_footprint_that_has_room(seed):
    rng, clearance_m, tolerance_m = np.random.default_rng(seed), 0.1, 0.03
    floor = cluttered(rng, roughness_m=0.02 * (seed % 2))
    positions, reaches = rng.uniform(-5, 5, (120, 2)), rng.normal(0, 0.3, (120, 2))
    reaches[::3] = 0.0
    gaps = floor.shape.boundary.distance(
        shapely.linestrings(np.stack([positions, positions + reaches], 1))
    )
    kept = floor.holds(positions) & (gaps > tolerance_m)
    planes = Barriers(floor, tolerance_m).planes(
        Footprints(positions[kept], reaches[kept]), clearance_m, 1.5
    )
    assert kept.sum() > 10
    for step, gap_m in enumerate(gaps[kept]):
        cell = cell_of(planes, step)
        assert cell.is_empty or floor.shape.boundary.distance(cell) >= clearance_m - 1e-9
        assert planes.clear_m[step].min() >= min(gap_m, 1.5) - clearance_m - 2.5 * tolerance_m


def test_corners_that_change_little_cost_no_pieces():
    ring = shapely.get_coordinates(shapely.box(0, 0, 9, 9).exterior.segmentize(0.01))[:-1]
    ring += np.random.default_rng(0).uniform(-0.002, 0.002, ring.shape)
    floor = Floor(shapely.Polygon(ring))
    assert len(Barriers(floor, 0.0).ends) == 3600 and len(Barriers(floor, 0.02).ends) <= 5
