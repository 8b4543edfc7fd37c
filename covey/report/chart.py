"""A chart over time, described once for plotly in the page and for matplotlib in the figures."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from covey.common.arrays import Array

POINTS_MAX = 1500


class Line(NamedTuple):
    label: str
    times: Array
    values: Array
    """NaN breaks the line."""
    colour: str
    style: Literal["line", "faint", "dashed", "bar", "dot", "cross", "diamond"] = "line"
    texts: Sequence[str] = ()
    """What to say of each point, in place of its value."""

    def lone(self) -> list[int]:
        """The points that have no neighbour to be joined to, and so need a dot."""
        known = np.pad(np.isfinite(self.values) & (self.style == "line"), 1)
        return [int(place) for place in np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:])]


class Chart(NamedTuple):
    name: str
    title: str
    caption: str
    quantity: str
    lines: list[Line]
    logarithmic: bool = False
    rows: Sequence[str] = ()
    """For a timeline: the names of the values 0, 1, 2 and so on, from the top."""


def thinned(
    times: Array, values: Array, keep: np.ufunc, most: int = POINTS_MAX
) -> tuple[Array, Array]:
    """Few enough points to draw. `keep`, `np.fmin` or `np.fmax`, says which must survive."""
    if len(times) <= most:
        return times, values
    firsts = np.arange(0, len(times), -(-len(times) // most))
    return times[firsts], keep.reduceat(values, firsts)
