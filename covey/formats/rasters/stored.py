"""One frame of a raster, as its file holds it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.formats.rasters.colours import Pixels
from covey.formats.remarks import Remarks

FRAME_PIXELS_MAX = 2**25


class Stored(NamedTuple):
    numbers: NDArray[Any]
    """What a mark of no data is compared with: values, a palette's indices, or (…, 3) colours."""
    white: float = 1.0
    """The number that stands for 1."""
    colours: Pixels | None = None
    """Of a picture, whose numbers are not its values."""
    opacity: Array | None = None
    mark: float | None = None
    has_deep_bands: bool = False
    """Several, of over 8 bits. Pillow keeps only the upper byte of each."""
    scale: float = 1.0
    offset: float = 0.0
    time_s: float | None = None
    """On the file's own time axis."""
    placed: Callable[[Array], Array] | None = None
    """By the file's own coordinates: turns its values into a frame that fills the site's box."""
    remarks: Remarks = Remarks()

    def flipped(self, rows: bool, columns: bool) -> Self:
        order = slice(None, None, 1 - 2 * rows), slice(None, None, 1 - 2 * columns)
        return self._replace(
            numbers=self.numbers[order],
            colours=None if self.colours is None else self.colours[order],
            opacity=None if self.opacity is None else self.opacity[order],
        )


def check_size(path: Path, pixels: int) -> None:
    if pixels > FRAME_PIXELS_MAX:
        raise InputError(f"{path}: is over the limit of {FRAME_PIXELS_MAX:,} pixels; shrink it")
