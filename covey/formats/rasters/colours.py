"""Turns the colours of a heat map back into the values that they stand for."""

import difflib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.formats.remarks import Remarks, percent

Pixels = NDArray[np.uint8]
"""Red, green and blue along the last axis."""

BRIGHTNESS = "brightness"
_SEQUENTIAL = """
    viridis plasma inferno magma cividis turbo jet rainbow nipy_spectral gist_rainbow_r gist_ncar
    hot afmhot gist_heat copper bone pink cool Wistia spring summer autumn winter gnuplot gnuplot2
    CMRmap cubehelix ocean terrain gist_earth Reds Oranges Greens Blues Purples YlOrRd YlOrBr OrRd
    PuRd RdPu BuPu GnBu PuBu YlGnBu PuBuGn BuGn YlGn
"""
# Either end of these may be meant as high. The warm one usually is.
_TWO_ENDED = """
    coolwarm bwr seismic RdBu_r RdYlBu_r RdYlGn_r Spectral_r RdGy_r PuOr_r BrBG_r PiYG_r PRGn_r
    hsv_r
"""
_LEVELS = 256
_GREY_SPREAD_MAX = 8  # Between the channels. Compression tints a grey a little.
_NEAR, _FAR = 20.0, 60.0  # From a scale, in levels: on it, and beyond what compression does.
_ON_SCALE_MIN, _SPAN_MIN, _SHADES_MIN = 0.9, 0.25, 4
_COLOURED_MIN = 0.005
_COMPARED_MAX = 200


class Scale(NamedTuple):
    name: str
    ramp: Array
    """Its colours, from that of 0 to that of 1."""

    def values(self, pixels: Pixels) -> Array:
        """From 0 to 1, and NaN for a colour that is not on the scale."""
        from scipy.spatial import KDTree

        packed = pixels.astype(np.int32) @ np.array([2**16, 2**8, 1], np.int32)
        colours, where = np.unique(packed, return_inverse=True)
        distances, levels = KDTree(self.ramp).query((colours[:, None] >> [16, 8, 0]) & 255)
        values = np.where(distances <= _FAR, levels / (_LEVELS - 1), np.nan)
        return np.asarray(values[where].reshape(packed.shape))

    def reversed_name(self) -> str:
        return self.name.removesuffix("_r") if self.name.endswith("_r") else f"{self.name}_r"


def choose_scale(sample: Pixels, wanted: str | None) -> tuple[Scale | None, Remarks]:
    """For some of the visible pixels of all frames. Without a scale, brightness counts."""
    if wanted == BRIGHTNESS:
        return None, Remarks()
    colours = sample.astype(float)
    if wanted:
        compared = _typical(colours)
        return min(_named(wanted), key=lambda scale: _fit(scale, compared)[0]), Remarks()
    is_coloured = np.ptp(colours, axis=1) > _GREY_SPREAD_MAX
    if is_coloured.sum() <= _COLOURED_MIN * len(colours):
        return None, Remarks()
    if (scale := _recognised(_typical(colours), _typical(colours[is_coloured]))) is None:
        if _is_one_tint(colours):
            return None, Remarks()
        doubt = (
            "its colours are of no colour map that covey knows, so only their brightness counts. "
            f'Export it in grey, or write colours = "{BRIGHTNESS}" if that is right'
        )
        return None, Remarks(doubts=(doubt,))
    if scale.name in _TWO_ENDED.split():
        doubt = (
            f"its colours are those of {scale.name!r}, and either end may be the high one. The "
            f'warm end is taken; write colours = "{scale.name}", or "{scale.reversed_name()}"'
        )
        return scale, Remarks(doubts=(doubt,))
    return scale, Remarks(notes=(f"its colours are read as the colour map {scale.name!r}",))


def doubts_about_shades(shades: Array, scale: Scale | None, is_stated: bool) -> Iterator[str]:
    """`shades` are the values of some visible pixels, as read."""
    if (off := float(np.isnan(shades).mean())) > 0.02 and scale:
        yield (
            f"{percent(off)} of it is not in the colours of {scale.name!r}, and counts as no "
            "demand. If it is a figure, crop its margins, axes and colour bar"
        )
    shades = shades[~np.isnan(shades)]
    if not is_stated and (shades > 0.9).mean() > 0.6 and (shades < 0.5).any():
        kept, other = (scale.name, scale.reversed_name()) if scale else (BRIGHTNESS, "gray_r")
        top = "at the top of its colour map" if scale else "white"
        yield (
            f"most of it is {top}, which is the greatest demand. If that is the background, "
            f'write colours = "{other}"; if not, "{kept}"'
        )


def _recognised(colours: Array, coloured: Array) -> Scale | None:
    """Greys may be a figure's margins, so only the other colours have to lie on the scale."""
    fitting = []
    for name in (_SEQUENTIAL + _TWO_ENDED).split():
        for scale in _named(name):
            _, on_scale, levels = _fit(scale, coloured)
            if on_scale >= _ON_SCALE_MIN:
                error, _, all_levels = _fit(scale, colours)
                if len(levels) >= _SHADES_MIN and np.ptp(all_levels) >= _SPAN_MIN * _LEVELS:
                    fitting.append((error, scale))
    return min(fitting, key=lambda pair: pair[0])[1] if fitting else None


def _fit(scale: Scale, colours: Array) -> tuple[float, float, Array]:
    """The mean distance from the scale, the share of pixels on it, and the levels of those."""
    from scipy.spatial.distance import cdist

    if not len(colours):
        return 0.0, 1.0, np.zeros(0)
    distances = cdist(colours, scale.ramp)
    least, levels = distances.min(axis=1), distances.argmin(axis=1)
    is_near = least <= _NEAR
    return float(least.clip(0, _NEAR).mean()), float(is_near.mean()), np.unique(levels[is_near])


def _typical(colours: Array) -> Array:
    """A background may fill nearly all of an image, so each distinct colour has a say as well."""
    _, first = np.unique(colours @ [2**16, 2**8, 1], return_index=True)
    both = (colours, colours[first])
    return np.vstack([each[:: len(each) // _COMPARED_MAX + 1] for each in both])


def _is_one_tint(colours: Array) -> bool:
    """Shades from black to one colour, which brightness reads rightly."""
    tint = colours[colours.sum(axis=1).argmax()]
    along = np.outer(colours @ tint / (tint @ tint), tint)
    return bool(np.quantile(np.linalg.norm(colours - along, axis=1), 0.99) <= _NEAR)


@functools.cache
def _named(name: str) -> list[Scale]:
    """Each version of the colour map."""
    from matplotlib import colormaps  # It loads slowly, and a grey image does not need it.

    if name not in colormaps:
        close = difflib.get_close_matches(name.lower(), [BRIGHTNESS, *colormaps], n=1)
        cure = f"did you mean {close[0]!r}?" if close else "name one of matplotlib's"
        raise InputError(f"colours = {name!r} is no colour map; {cure}")
    steps = np.linspace(0, 1, _LEVELS)
    ramps = [colormaps[name](steps)[:, :3]]
    if name in ("jet", "jet_r"):  # MATLAB's and OpenCV's has straight ramps, unlike matplotlib's.
        straight = (1.5 - np.abs(4 * steps[:, None] - [3, 2, 1])).clip(0, 1)
        ramps.append(straight if name == "jet" else straight[::-1])
    return [Scale(name, np.floor(255 * ramp)) for ramp in ramps]
