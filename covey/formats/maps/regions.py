"""Chooses one connected region of a ROS map's free pixels, and lays it out in metres."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from covey.common.arrays import Array, Mask
from covey.formats.maps.ros import RosMap
from covey.formats.maps.rounding import rounded_inwards
from covey.formats.maps.shapes import Limits, MapError, MappedFloor
from covey.formats.maps.simplify import simplified_inwards
from covey.formats.maps.trace import trace

_TOLERANCE_M = 0.25  # Where pixels are coarser, a step is part of the plan and not an artefact.
_TRACED_PER_CORNER = 4  # How many corners of pixels are traced for each that an arena may have.

_COARSE_PIXELS = 1000


def from_pixels(
    description: RosMap, free: Mask, starts: Mapping[str, Array], limits: Limits
) -> MappedFloor:
    """The region that holds the starts, or else the largest. `starts` are keyed by their names."""
    rings = trace(_region(description, free, starts), _TRACED_PER_CORNER * limits.corners)
    if len(rings) - 1 > limits.obstacles:  # Simplifying would remove none of them.
        limits.check(rings[0], [*rings[1:]])
    rings = simplified_inwards(rings, min(1.0, _TOLERANCE_M / description.resolution))
    outline, *holes = map(description.to_metres, rings)
    return rounded_inwards(MappedFloor(outline, [*holes]))


def without_specks(description: RosMap, free: Mask, side_m: float) -> tuple[Mask, int]:
    """Frees and counts the blots that fit in such a square, unless they touch the image's edge."""
    labels, count = ndimage.label(~free, np.ones((3, 3)))
    is_speck = np.arange(count + 1) > 0
    for places, length in zip(np.nonzero(labels), free.shape, strict=True):
        first, last = np.full(count + 1, length), np.zeros(count + 1, int)
        np.minimum.at(first, labels[~free], places)
        np.maximum.at(last, labels[~free], places)
        is_speck &= (last - first + 1) * description.resolution <= side_m * (1 + 1e-9)
        is_speck &= (first > 0) & (last < length - 1)
    return free | is_speck[labels], int(is_speck.sum())


def _region(description: RosMap, free: Mask, starts: Mapping[str, Array]) -> Mask:
    labels, count = ndimage.label(free)  # Pixels that share only a corner are not connected.
    if not count:
        raise MapError("has no free pixel; check `negate`, `mode` and `free_thresh`")
    first_in: dict[int, str] = {}
    for name, start in starts.items():
        column, row = np.floor(description.to_pixels(start)).astype(int)
        what = f"{name} = {start.round(3).tolist()}"
        if not (0 <= row < free.shape[0] and 0 <= column < free.shape[1]):
            corners = description.to_metres(np.array([[0, 0], free.shape[::-1]], float))
            low, high = corners.round(3).tolist()
            raise MapError(f"{what} is off the map; its image reaches from {low} to {high}")
        if not free[row, column]:
            raise MapError(
                f"{what} is on an occupied or unknown pixel; move it to free space. "
                f"{_room_near(labels, description, row, column)}"
            )
        first_in.setdefault(int(labels[row, column]), what)
    if len(first_in) > 1:
        one, other, *_ = first_in.values()
        raise MapError(f"no free way joins {one} and {other}; start all agents in one region")
    label = next(iter(first_in)) if first_in else np.bincount(labels[free]).argmax()
    return np.asarray(labels == label)


def _room_near(labels: np.ndarray, description: RosMap, row: int, column: int) -> str:
    """Where the largest region lies, and its nearest place that is well clear of the walls."""
    region = labels == np.bincount(labels[labels > 0]).argmax()
    (box,) = ndimage.find_objects(region.astype(np.uint8))
    stride = 1 + max(region[box].shape) // _COARSE_PIXELS
    depths = ndimage.distance_transform_cdt(np.pad(region[box][::stride, ::stride], 1))[1:-1, 1:-1]
    corner = np.array([box[1].start, box[0].start])
    roomy = corner + stride * np.argwhere(depths >= 0.7 * depths.max())[:, ::-1] + 0.5
    nearest = roomy[np.hypot(*(roomy - [column, row]).T).argmin()]
    pixels = np.array([corner, [box[1].stop, box[0].stop], nearest], float)
    low, high, place = (description.to_metres(pixels).round(2) + 0.0).tolist()
    return f"The floor reaches from {low} to {high}, and has room at {place}"
