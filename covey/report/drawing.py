"""The arena in matplotlib, for the figures and the video. In 3-D, from above and from the south."""

import contextlib
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path

from covey.common.arrays import Array
from covey.common.colours import DEMAND, INK, OBSTACLE, agent_colours
from covey.common.errors import InputError
from covey.coordinator.demand import Density
from covey.report.scene import Pixels
from covey.scenario import Scenario
from covey.scenario.floor_plan import floor_plan

NAMES_MAX = 10
_DEMAND = LinearSegmentedColormap.from_list("demand", [to_rgba(DEMAND, 0), to_rgba(DEMAND, 0.62)])


class View(NamedTuple):
    axes: Axes
    shown: list[int]
    """The coordinates that run across and up."""
    image: AxesImage
    wall: Polygon
    obstacles: PathPatch | None


class Drawing:
    def __init__(
        self,
        scenario: Scenario,
        density: Density | None,
        width: float,
        dpi: float,
        legend: bool = True,
    ) -> None:
        """`width` is in inches."""
        arena, plan = scenario.arena, floor_plan(scenario.arena)
        self._density, self._pixels = density, Pixels(arena, 64**2 if arena.height else 160**2)
        self._is_walked, self.colours = arena.is_walked, agent_colours(scenario.names)
        west, east, *_ = self._pixels.extent
        outlines, obstacles = {1: plan.outline}, {1: plan.obstacles}
        if arena.height:
            floor, ceiling = arena.height
            outlines[2] = np.array([[west, floor], [east, floor], [east, ceiling], [west, ceiling]])
            spans = [(ring[:, 0].min(), ring[:, 0].max()) for ring in plan.obstacles]
            obstacles[2] = [np.c_[[a, b, b, a], outlines[2][:, 1]] for a, b in spans]
        depths = [float(np.ptp(outline[:, 1])) / (east - west) for outline in outlines.values()]
        height = width * (0.16 + 0.06 * len(depths) + 0.84 * float(np.clip(sum(depths), 0.2, 1.6)))
        self.figure = Figure((width, height), dpi, layout="constrained")
        grid = self.figure.subplots(len(depths), squeeze=False, sharex=True, height_ratios=depths)
        self.views = [
            self._view(axes, up, outlines[up], obstacles[up])
            for axes, up in zip(grid[:, 0], outlines, strict=True)
        ]
        grid[-1, 0].set_xlabel("x (m)")
        if legend and len(self.colours) <= NAMES_MAX:
            keys = [Line2D([], [], color=colour, marker="o", ms=4, lw=0) for colour in self.colours]
            add_legend(self.figure, keys, scenario.names)

    def density(self, times: Iterable[float]) -> Array | None:
        """The mean over these times. None if the density cannot be had here."""
        if (density := self._density) is not None:
            with contextlib.suppress(InputError):
                return np.asarray(np.mean([self._pixels.of(density, t) for t in times], axis=0))
        return None

    def show_density(self, values: Array | None, highest: float) -> None:
        for view in self.views if values is not None else ():
            assert values is not None
            view.image.set_data(values.max(axis=view.shown[1] - 1) / (highest or 1.0))

    def _view(self, axes: Axes, up: int, outline: Array, obstacles: list[Array]) -> View:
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
        patch = None
        if obstacles:
            # The demand shows through them where it counts. From the side they have no edges.
            face = to_rgba(OBSTACLE, 1.0 if self._is_walked else 0.55 if up == 1 else 0.3)
            width = 0.4 * (up == 1)
            patch = PathPatch(path_of(obstacles), fc=face, ec=INK, lw=width, zorder=1.5)
            axes.add_artist(patch)
        return View(axes, [0, up], image, wall, patch)


def path_of(rings: list[Array]) -> Path:
    closed = (Path(np.vstack([ring, ring[0]]), closed=True) for ring in rings)
    return Path.make_compound_path(*closed)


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
