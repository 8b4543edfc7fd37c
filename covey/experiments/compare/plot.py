"""`compare.png`: cost over time, and a bar chart for each column of the table."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from covey.experiments.compare.results import PLANNERS, TITLES, Comparison, title_of

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = "#0072B2", "#56B4E9", "#D55E00", "#E69F00", "#009E73", "#CC79A7", "#000000", "#999999"
_BARS = {
    "cost_over_ideal": ("Cost over ideal, last third", ".3f"),
    "time_to_converge": ("Time to its own final level (s)", ".1f"),
    "least_gap": ("Least gap (m)", ".3f"),
    "collisions": ("Collisions", "d"),
}


def save_plot(comparison: Comparison, path: Path) -> None:
    figure = Figure(figsize=(11, 7), layout="constrained")
    figure.suptitle(f"Coverage of {comparison.scenario}", parse_math=False)
    panels = figure.subplot_mosaic(
        [["whole", "whole", "late", "late"], list(_BARS)], height_ratios=[2, 1]
    )
    whole, late = panels["whole"], panels["late"]
    _draw_costs(whole, comparison, 0, "Whole run")
    if whole.dataLim.ymax > 5:
        whole.set_yscale("log")
        whole.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        whole.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        whole.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(
        *whole.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    _draw_costs(late, comparison, 2 * len(comparison.times) // 3, "Last third")

    names = list(comparison.controllers)
    for number, (key, (title, form)) in enumerate(_BARS.items()):
        axes, values = panels[key], [getattr(comparison.controllers[name], key) for name in names]
        widths = [value or 0 for value in values]
        bars = axes.barh([*map(title_of, names)], widths, color=_colours(comparison))
        axes.bar_label(bars, ["-" if v is None else format(v, form) for v in values], padding=3)
        axes.set_xlim(1.5 * min(*widths, 0), 1.35 * max(*widths, 0) or 1)
        axes.set_title(title, fontsize="medium", loc="left")
        axes.invert_yaxis()
        axes.tick_params(left=False, labelleft=not number, bottom=False, labelbottom=False)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=130)


def _colours(comparison: Comparison) -> list[str]:
    """covey and the baselines always have the same."""
    names = [*{**TITLES, **comparison.controllers}]
    return [_COLOURS[names.index(name) % len(_COLOURS)] for name in comparison.controllers]


def _draw_costs(axes: Axes, comparison: Comparison, first: int, title: str) -> None:
    ideal = np.array(comparison.ideal[first:])
    ideal[ideal <= 0] = np.nan  # A gap in the curve, where there is no demand.
    for (name, result), colour in zip(
        comparison.controllers.items(), _colours(comparison), strict=True
    ):
        style = "-" if name in PLANNERS else "--"
        ratios = result.costs[first:] / ideal
        axes.plot(comparison.times[first:], ratios, style, color=colour, label=title_of(name))
    axes.axhline(1, color="0.5", linewidth=0.8, zorder=0)
    axes.set(xlabel="time (s)", ylabel="cost over ideal")
    axes.set_title(title, fontsize="medium", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
