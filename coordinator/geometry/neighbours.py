"""Which agents are near enough to share a wall."""

import numpy as np

from covey.common.arrays import Array, Mask, dot
from covey.coordinator.geometry.voronoi import voronoi_cells

NEAREST = {2: 12, 3: 20}
"""By dimension: about twice as many as border on a cell, since cells change along a plan."""


def neighbours_of(
    me: int, positions: Array, doubts_m: Array, covering: Mask, arena: tuple[Array, Array]
) -> set[int]:
    """Those whose Voronoi cells border on ours, and the nearest few. In a small fleet, everyone.

    `doubts_m` is how far each may be from its position. An agent that is not `covering` has no
    cell, and is a neighbour if it lies among the others.
    """
    count = NEAREST[positions.shape[1]]
    if len(positions) <= count + 1:
        return set(range(len(positions))) - {me}
    offsets = positions - positions[me]
    distances = np.sqrt(dot(offsets, offsets))
    sites = np.union1d(np.flatnonzero(covering), [me])
    radius = np.sort(distances[sites])[count] if len(sites) > count else np.inf
    chosen = distances <= radius

    cell = voronoi_cells(positions[None, sites], int(np.searchsorted(sites, me)), arena)
    # A site borders on the cell if it is as near to one of the corners as we are.
    bordering = 2 * (cell.corners()[0] @ offsets.T).max(axis=0) >= distances**2 * (1 - 1e-6)
    # Only its own word can place a vehicle that the cameras have lost.
    lost = np.flatnonzero(~chosen & (doubts_m > 0) & (distances - doubts_m <= radius))
    lost = lost[np.argsort(distances[lost], kind="stable")[:count]]
    return {*np.flatnonzero(chosen | bordering).tolist(), *lost.tolist()} - {me}
