"""One set of colours for the logs, the pages, the figures and the video."""

import colorsys
import itertools
from collections.abc import Sequence

INK, FAINT = "#1c2430", "#d5dae1"
GOOD, WARNING, BAD, ACCENT = "#2e8b57", "#e69f00", "#c62828", "#1f6fb5"
DEMAND = "#7a5fc0"
GREY, OBSTACLE = "#8a93a0", "#b4bac3"
"""The map's, which show on light and on dark."""

_NAMED = {
    "blue": "#1f6fb5",
    "orange": "#ee7318",
    "green": "#1f9a5a",
    "red": "#d62f2f",
    "cyan": "#1aaec4",
    "pink": "#e0609f",
    "brown": "#8c564b",
    "yellow": "#c9b200",
    "black": "#22262b",
    "purple": "#6a2c91",
}
_ALIASES = {"amber": "#e69f00", "teal": "#12867f", "magenta": "#c2249c", "violet": "#6a2c91"}
_ALIASES |= dict.fromkeys(("white", "grey", "gray"), "#76808c")


def agent_colours(names: Sequence[str]) -> list[str]:
    """An agent that is named after a colour gets that colour."""
    own = [(_NAMED | _ALIASES).get(name.casefold()) for name in names]
    hues = (colorsys.hls_to_rgb(0.618 * n % 1, 0.42, 0.65) for n in itertools.count())
    spare = itertools.chain(
        (colour for colour in _NAMED.values() if colour not in own),
        ("#" + bytes(round(255 * part) for part in hue).hex() for hue in hues),
    )
    return [colour or next(spare) for colour in own]


def rgb(colour: str) -> tuple[float, float, float]:
    """From 0 to 1, of `#rrggbb`."""
    red, green, blue = (part / 255 for part in bytes.fromhex(colour[1:]))
    return red, green, blue
