"""What a map file holds, and what is dangerous about it, in words."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from covey.common.arrays import Array, Mask
from covey.formats.maps.areas import choose
from covey.formats.maps.files import read_areas, read_ros_map
from covey.formats.maps.inner import others_over
from covey.formats.maps.regions import without_specks
from covey.formats.maps.ros import UNKNOWN_GREY, Pixels, RosMap
from covey.formats.remarks import counted, percent

_SAMPLES_MAX = 20_000


def describe_pixels(path: Path, specks_m: float | None, avoids_unknown: bool) -> Iterator[str]:
    description, pixels = read_ros_map(path)
    (x, y, yaw), free = description.origin, pixels.free & ~(pixels.unmapped & avoids_unknown)
    yield (
        f"{free.shape[1]:,} × {free.shape[0]:,} pixels of {description.resolution:g} m, "
        f"of which {free.sum() * description.resolution**2:,.1f} m² are free; "
        f"the lower left corner is at [{x:zg}, {y:zg}]"
        + f", turned by {yaw:g} radians"
        * (yaw != 0)
    )
    if not description.has_yaw:
        yield "the yaw of its origin is not a number, and is taken as 0"
    if specks_m:
        count = without_specks(description, free, specks_m)[1]
        yield f"{counted(count, 'speck')} of up to {specks_m:g} m dropped, as noise"


def dangers_of_pixels(
    description: RosMap, pixels: Pixels, outline: Array, is_unknown_settled: bool
) -> Iterator[str]:
    """Within the outline that was traced."""
    region = shapely.Polygon(outline)

    def count_of(mask: Mask) -> float:
        every = np.flatnonzero(mask)
        some = every[:: len(every) // _SAMPLES_MAX + 1]
        centres = description.to_metres(np.column_stack(np.divmod(some, mask.shape[1])[::-1]) + 0.5)
        return float(shapely.contains_xy(region, centres).sum() * len(every) / max(len(some), 1))

    if not is_unknown_settled and (count := count_of(pixels.unmapped)):
        yield (
            f"{percent(min(count / max(count_of(pixels.free), 1), 1))} of the floor may never "
            f"have been mapped: it is grey {UNKNOWN_GREY}, which free_thresh = "
            f'{description.free_thresh:g} makes free. Write arena.unknown = "blocked" to keep '
            'vehicles out of it, or "free" if it is open floor'
        )
    if count := count_of(pixels.disputed):
        yield (
            f"{count * description.resolution**2:.2g} m² of the floor is coloured, and free only "
            "as ROS reads colours from Jazzy on. If it is meant to be blocked, paint it black"
        )
    if yaw := description.origin[2]:
        yield (
            f"its origin has a yaw of {yaw:g} radians, by which covey turns the map. AMCL and "
            "Nav2's costmaps do not, so with their poses the walls are elsewhere. For those, "
            "write 0 as the yaw"
        )


def describe_areas(path: Path, units: str | None, wanted: str | int | None) -> Iterator[str]:
    areas = read_areas(path, units)
    area = choose(areas, wanted)
    number = next(number for number, each in enumerate(areas, 1) if each is area)
    name = f", {area.name[:60]!r}" if area.name else ""
    inside = [other.label for other in others_over(areas, area) if other.is_inside]
    others = f"; {inside[0]} lies inside it" if inside else "; the others are not used"
    others += f", as do {len(inside) - 1:,} more" * (len(inside) > 1)
    yield f"polygon {number} of {len(areas):,}{name}, in {units or 'degrees'}" + others * (
        len(areas) > 1
    )
