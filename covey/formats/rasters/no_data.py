"""Tells the pixels that hold a value from those that only mark the lack of one."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, fromstring
from numpy.typing import NDArray

from covey.common.arrays import Mask
from covey.common.errors import InputError
from covey.common.text import read_text

VALUE_MAX = 1e30
_SIDECAR_BYTES_MAX = 2**24
# No demand is negative, so these need no tag.
_NEGATIVE_MARKS = (-999, -9999, -99999, -999999, -32767, -32768, -(2**31) + 1, -(2**31))
# These may be real, and are only doubted.
_POSITIVE_MARKS = (255, 999, 9999, 32767, 65535, 99999, 999999, 2**31 - 1, 2**32 - 1, 1e20, 1e30)
_LEVELS_MIN = 8  # A drawing in a few flat shades has gaps between them too.


def sidecar_mark(path: Path) -> float | None:
    """From the file that GDAL and QGIS may keep beside a raster."""
    sidecar = path.with_name(f"{path.name}.aux.xml")
    try:
        text = read_text(sidecar, _SIDECAR_BYTES_MAX) if sidecar.is_file() else "<none/>"
        return parse_mark(fromstring(text.lstrip()).findtext("PAMRasterBand/NoDataValue"))
    except (InputError, ParseError, DefusedXmlException):
        return None


def parse_mark(tag: object) -> float | None:
    """GDAL writes it as text."""
    if tag is None:
        return None
    try:
        return float(str(tag).strip("\0 ").replace(",", "."))
    except ValueError:
        return math.nan  # Windows spells that as 1.#QNAN.


def lacking(stored: NDArray[Any], mark: float | None) -> Mask:
    """NaN, the mark, and the numbers that are only ever marks, as the greatest float is."""
    values = stored.astype(float)
    found = np.isnan(values) | (np.isfinite(values) & (np.abs(values) > 1.001 * VALUE_MAX))
    found |= np.isin(values, _NEGATIVE_MARKS)
    return np.asarray(found if mark is None else found | _equal(stored, mark))


def likely_mark(stored: NDArray[Any]) -> float | None:
    """A customary mark that stands far above all the other values, if there is one."""
    top = stored.max(initial=0)
    mark = next((mark for mark in _POSITIVE_MARKS if _equal(top, mark)), None)
    if mark is None or (rest := stored[stored < top]).max(initial=0) >= mark / 2:
        return None
    return float(mark) if len(np.unique(rest)) >= _LEVELS_MIN else None


def _equal(stored: NDArray[Any], mark: float) -> Mask:
    # A mark is written in decimals, and a float of 32 bits only comes near it.
    slack = 1e-6 * abs(mark) if stored.dtype.kind == "f" and math.isfinite(mark) else 0
    return np.isclose(stored.astype(float), mark, rtol=0, atol=slack)
