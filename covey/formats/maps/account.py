"""What a map file holds, in words."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from covey.formats.maps.areas import choose
from covey.formats.maps.files import read_areas, read_ros_map
from covey.formats.maps.regions import without_specks
from covey.formats.maps.ros import is_free

_UNKNOWN_GREY = 205


def describe_pixels(path: Path, specks_m: float | None) -> Iterator[str]:
    description, free = read_ros_map(path)
    x, y, yaw = description.origin
    yield (
        f"{free.shape[1]:,} × {free.shape[0]:,} pixels of {description.resolution:g} m, "
        f"of which {free.sum() * description.resolution**2:,.1f} m² are free; "
        f"the lower left corner is at [{x:zg}, {y:zg}]"
        + f", turned by {yaw:g} radians"
        * (yaw != 0)
    )
    if specks_m:
        count = without_specks(description, free, specks_m)[1]
        yield f"{count:,} speck{'s' * (count != 1)} of up to {specks_m:g} m dropped, as noise"
    if not description.negate and is_free(description, np.array(_UNKNOWN_GREY / 255)):
        yield (
            f"with free_thresh = {description.free_thresh:g}, grey {_UNKNOWN_GREY} is free, as for "
            "ROS; if it stands for unknown space, write 0.196"
        )


def describe_areas(path: Path, units: str | None, wanted: str | int | None) -> Iterator[str]:
    areas = read_areas(path, units)
    area = choose(areas, wanted)
    number = next(number for number, each in enumerate(areas, 1) if each is area)
    name = f", {area.name[:60]!r}" if area.name else ""
    others = "; the others are not used" * (len(areas) > 1)
    yield f"polygon {number} of {len(areas):,}{name}, in {units or 'degrees'}{others}"
