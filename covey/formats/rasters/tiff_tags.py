"""What the tags of TIFF, GeoTIFF and GDAL say of a page, as far as Pillow does not heed them."""

import re
from collections.abc import Mapping
from typing import Any

from covey.formats.options import RasterOptions

SUBFILE, BITS, PHOTOMETRIC, SAMPLE_FORMAT, NO_DATA = 254, 258, 262, 339, 42113
OVERVIEW, _MASK = 1, 4
_COMPRESSION, _BANDS, _STRIP_BYTES, _TILE_BYTES, _EXTRA_BANDS = 259, 277, 279, 325, 338
_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _METADATA = 33550, 33922, 34264, 42112
_KNOWN_COMPRESSIONS = (1, 2, 3, 4, 5, 6, 7, 8, 32773, 32946)  # Others depend on Pillow's build.


def hindrance(tags: Mapping[int, Any], options: RasterOptions) -> str | None:
    """Why Pillow would misread the page."""
    bits, compression = tags.get(BITS, (8,))[0], tags.get(_COMPRESSION, 1)
    is_picture = tags.get(PHOTOMETRIC, 1) > 1 or tags.get(_EXTRA_BANDS) in ((1,), (2,))
    is_big_endian = getattr(tags, "prefix", b"") == b"MM" and bits > 8
    matrix = tags.get(_TRANSFORMATION, [0] * 16)
    causes = {
        "has a mask": tags.get(SUBFILE, 0) & _MASK,
        "has several bands": options.band is not None
        or (tags.get(_BANDS, 1) > 1 and (bits > 8 or not is_picture)),
        "has a scale or an offset": re.search('role="(scale|offset)"', str(tags.get(_METADATA))),
        "is sparse": 0 in tags.get(_STRIP_BYTES, tags.get(_TILE_BYTES, ())),
        "has a compression of GDAL's": compression not in _KNOWN_COMPRESSIONS,
        # Pillow would swap their bytes.
        "is a compressed big-endian TIFF": is_big_endian
        and compression != 1
        and tags.get(SAMPLE_FORMAT, (1,))[0] != 1,
        "is turned": matrix[1] or matrix[4],
        "has coordinates of its own, and the scenario gives no `extent`": not options.is_placed
        and (_PIXEL_SCALE in tags or _TIE_POINTS in tags or _TRANSFORMATION in tags),
    }
    return next((cause for cause, holds in causes.items() if holds), None)


def flips(tags: Mapping[int, Any]) -> tuple[bool, bool]:
    """Whether its rows run northwards, and whether its columns run westwards."""
    matrix = tags.get(_TRANSFORMATION, [0] * 16)
    return matrix[5] > 0, matrix[0] < 0
