"""Takes the staircases out of traced rings, so that the free space only shrinks.

This is Douglas and Peucker's method made one-sided: a chord replaces a run of corners only if all
of them lie on its blocked side, within the tolerance. It thus fills notches, and keeps every corner
that juts out. A door is narrowest at such a corner, so it loses the tolerance once and not twice.
"""

import numpy as np
import shapely

from covey.common.arrays import Array, Indices, Mask, dot

_RUN_MAX = 256  # Keeping one corner in so many bounds the depth of the splitting.


def simplified_inwards(rings: list[Array], tolerance: float) -> list[Array]:
    """The rings have the free space on their left, and do not touch. Nor do those returned."""
    points = np.vstack([np.vstack([ring, ring[:1]]) for ring in rings])
    ends = np.cumsum([len(ring) + 1 for ring in rings]) - 1
    is_end = np.isin(np.arange(len(points)), ends)
    kept = is_end | np.roll(is_end, 1)
    kept[::_RUN_MAX] = True
    while len(needed := _worst_misfits(points, kept, tolerance)):
        kept[needed] = True
    while len(needed := _under_touching_chords(points, kept, is_end)):
        kept[needed] = True
    parts = zip(np.split(points, ends[:-1] + 1), np.split(kept, ends[:-1] + 1), strict=True)
    simple = [ring[keep][:-1] for ring, keep in parts]
    # A room as narrow as the tolerance may have been flattened to a line.
    return simple if shapely.Polygon(simple[0]).area else rings


def _worst_misfits(points: Array, kept: Mask, tolerance: float) -> Indices:
    """For each chord that will not do, the corner that juts out most, or else the farthest."""
    anchors, dropped = np.flatnonzero(kept), np.flatnonzero(~kept)
    chord = np.searchsorted(anchors, dropped)
    starts = points[anchors[chord - 1]]
    along, offsets = points[anchors[chord]] - starts, points[dropped] - starts
    # Coordinates are eighths of a pixel, so this sign is exact.
    jut = along[:, 0] * offsets[:, 1] - along[:, 1] * offsets[:, 0]
    shares = (dot(offsets, along) / np.maximum(dot(along, along), 1e-300)).clip(0, 1)
    distance = np.linalg.norm(offsets - shares[:, None] * along, axis=1)
    misfits = np.flatnonzero((jut > 0) | (distance > tolerance + 1e-9))
    order = misfits[np.lexsort((-distance[misfits], -jut[misfits].clip(0), chord[misfits]))]
    return np.asarray(dropped[order[np.unique(chord[order], return_index=True)[1]]])


def _under_touching_chords(points: Array, kept: Mask, is_end: Mask) -> Indices:
    """The corners dropped for a chord that meets other edges than itself and its neighbours."""
    anchors = np.flatnonzero(kept)
    is_edge = ~is_end[anchors[:-1]]
    pairs = np.column_stack([anchors[:-1], anchors[1:]])[is_edge]
    edges = shapely.linestrings(points[pairs])
    meetings = np.bincount(shapely.STRtree(edges).query(edges, predicate="intersects")[0])
    runs = [np.arange(first + 1, last) for first, last in pairs[meetings != 3]]
    return np.concatenate([np.zeros(0, np.intp), *runs])
