"""covey's style for matplotlib, with fonts for names in any script."""

import contextlib
import functools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from covey.common.terminal import warn

_USUAL = "DejaVu Sans"
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "legend.fontsize": 7,
    "axes.linewidth": 0.6,
    "text.parse_math": False,  # Users' text stays text.
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "svg.hashsalt": "covey",
}


@contextlib.contextmanager
def styled(texts: Iterable[str]) -> Iterator[None]:
    """`texts` are the user's own that the picture will show."""
    families = _families(frozenset(c for text in texts for c in text if not c.isascii()))
    with matplotlib.rc_context(_STYLE | {"font.family": families}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@functools.cache
def _families(letters: frozenset[str]) -> list[str]:
    families, lacking = [_USUAL], set(filter(str.isprintable, letters))
    fonts = font_manager.fontManager.ttflist
    upright = (f for f in fonts if f.style == "normal" and not f.name.startswith("Last Resort"))
    for font in sorted(upright, key=lambda font: (font.name != _USUAL, font.name)):
        if not lacking:
            return families
        with contextlib.suppress(OSError, RuntimeError):
            face = FT2Font(font.fname)
            if found := {letter for letter in lacking if face.get_char_index(ord(letter))}:
                families, lacking = [*dict.fromkeys([*families, font.name])], lacking - found
    if lacking:
        some = "".join(sorted(lacking)[:8])
        warn(f"no font here has the letters {some}, so pictures show boxes; install Noto's fonts")
    return families
