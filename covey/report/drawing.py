"""The arena in matplotlib, for the figures and the video. In 3-D, from above and from the south."""

import contextlib
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from covey.report.colours import DEMAND, INK, agent_colours
from covey.report.run import Run
from covey.report.scene import Pixels
from protocol.arrays import Array
from protocol.errors import InputError

STYLE: dict[Any, Any] = {
    "font.size": 8,
    "legend.fontsize": 7,
    "axes.linewidth": 0.6,
    "text.parse_math": False,  # Users' text stays text.
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "svg.hashsalt": "covey",
}
NAMES_MAX = 10
_DEMAND = LinearSegmentedColormap.from_list("demand", [to_rgba(DEMAND, 0), to_rgba(DEMAND, 0.62)])


class View(NamedTuple):
    axes: Axes
    shown: list[int]
    """The coordinates that run across and up."""
    image: AxesImage


class Drawing:
    def __init__(self, run: Run, width: float, dpi: float) -> None:
        """`width` is in inches."""
        arena = run.scenario.arena
        self._run, self._pixels = run, Pixels(arena, 64**2 if arena.height else 160**2)
        self.colours = agent_colours(run.scenario.names)
        west, east, *_ = self._pixels.extent
        outlines = {1: arena.outline()}
        if arena.height:
            floor, ceiling = arena.height
            outlines[2] = np.array([[west, floor], [east, floor], [east, ceiling], [west, ceiling]])
        depths = [float(np.ptp(outline[:, 1])) / (east - west) for outline in outlines.values()]
        height = width * (0.16 + 0.06 * len(depths) + 0.84 * float(np.clip(sum(depths), 0.2, 1.6)))
        self.figure = Figure((width, height), dpi, layout="constrained")
        grid = self.figure.subplots(len(depths), squeeze=False, sharex=True, height_ratios=depths)
        self.views = [
            self._view(a, *item) for a, item in zip(grid[:, 0], outlines.items(), strict=True)
        ]
        grid[-1, 0].set_xlabel("x (m)")
        if len(self.colours) <= NAMES_MAX:
            keys = [Line2D([], [], color=colour, marker="o", ms=4, lw=0) for colour in self.colours]
            add_legend(self.figure, keys, run.scenario.names)

    def density(self, times: Iterable[float]) -> Array | None:
        """The mean over these times. None if the density cannot be had here."""
        if (density := self._run.density) is not None:
            with contextlib.suppress(InputError):
                return np.asarray(np.mean([self._pixels.of(density, t) for t in times], axis=0))
        return None

    def show_density(self, values: Array | None, highest: float) -> None:
        for view in self.views if values is not None else ():
            assert values is not None
            view.image.set_data(values.max(axis=view.shown[1] - 1) / (highest or 1.0))

    def _view(self, axes: Axes, up: int, outline: Array) -> View:
        (west, low), (east, high) = outline.min(axis=0), outline.max(axis=0)
        wall = Polygon(outline, fill=False, edgecolor=INK, linewidth=1.0, clip_on=False)
        axes.add_patch(wall)
        image = axes.imshow(
            np.zeros((2, 2)),
            cmap=_DEMAND,
            vmin=0.0,
            vmax=1.0,
            origin="lower",
            extent=(west, east, low, high),
            interpolation="bilinear",
        )
        image.set_clip_path(wall)
        axes.set(xlim=(west, east), ylim=(low, high), ylabel=f"{'xyz'[up]} (m)")
        axes.locator_params(nbins=5)
        axes.spines[:].set_visible(False)
        return View(axes, [0, up], image)


def add_legend(figure: Figure, keys: list[Line2D], labels: Iterable[str]) -> None:
    """Above the axes, in as many columns as fit."""
    labels = list(labels)

    def inches(columns: int) -> float:
        groups = np.array_split([len(label) for label in labels], columns)
        return sum(0.3 + 0.055 * float(lengths.max()) for lengths in groups)

    fitting = (n for n in range(len(labels), 1, -1) if inches(n) <= figure.get_figwidth())
    rows = math.ceil(len(labels) / next(fitting, 1))
    legend = figure.legend(
        keys,
        ["?"] * len(labels),  # matplotlib would leave out a name that begins with "_".
        loc="outside upper center",
        ncols=math.ceil(len(labels) / rows),
        frameon=False,
        columnspacing=1.0,
        handlelength=1.6,
        handletextpad=0.4,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
