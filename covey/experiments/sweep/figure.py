"""The cost against the first varied key, with a line for each value of the others."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from covey.experiments.sweep.table import Row, figures, grouped
from covey.report.lettering import styled

_PANELS = {"cost": "cost", "cost_over_ideal": "cost over the ideal"}
_LINES_NAMED_MAX, _TICKS_MAX = 10, 12


def save_figure(title: str, keys: Sequence[str], rows: Sequence[Row], path: Path) -> None:
    across, *others = keys or ["seed"]
    left_out = sum(row["cost"] is None for row in rows)
    caption = "In virtual time, over the last third of each run. Bars are standard deviations."
    caption += f" {left_out} of {len(rows)} runs have no cost." * bool(left_out)
    caption += " A cross is an unsafe run." * any(
        r["cost"] is not None and not r["safe"] for r in rows
    )
    with styled([title, *(str(row[key]) for row in rows for key in keys)]):
        figure = Figure(figsize=(7.5, 3.4), layout="constrained")
        figure.suptitle(f"Sweep of {title}")
        figure.supxlabel(caption, fontsize="small")
        places = _places([row[across] for row in rows])
        for axes, (column, label) in zip(figure.subplots(1, 2), _PANELS.items(), strict=True):
            for values, some in grouped(rows, others).items():
                name = ", ".join(
                    f"{key} = {_short(v)}" for key, v in zip(others, values, strict=True)
                )
                _draw_line(axes, some, across, places, column, name)
            if len(places) <= _TICKS_MAX or any(value != at for value, at in places.items()):
                axes.set_xticks([*places.values()], [*map(_short, places)])
            axes.set(xlabel=across, ylabel=label)
            axes.ticklabel_format(axis="y", useOffset=False)
            axes.spines[["top", "right"]].set_visible(False)
        low, high = figure.axes[1].get_ylim()  # Lest rounding look like an effect.
        figure.axes[1].set_ylim(min(low, 0.995), max(high, 1.05))
        if others and len(grouped(rows, others)) <= _LINES_NAMED_MAX:
            figure.axes[0].legend(frameon=False, fontsize="small")
        figure.savefig(path, dpi=160)


def _draw_line(
    axes: Axes, rows: list[Row], across: str, places: dict[Any, float], column: str, name: str
) -> None:
    groups = {
        places[value]: figures(some, column) for (value,), some in grouped(rows, [across]).items()
    }
    x = sorted(at for at, values in groups.items() if values)
    means = [np.mean(groups[at]) for at in x]
    spreads = [np.std(groups[at], ddof=len(groups[at]) > 1) for at in x]
    colour = (
        axes.errorbar(x, means, spreads, marker="o", capsize=3, label=name).lines[0].get_color()
    )
    for is_safe, style in ((True, {"marker": ".", "alpha": 0.35}), (False, {"marker": "x"})):
        some = [row for row in rows if row[column] is not None and row["safe"] == is_safe]
        at = [places[row[across]] for row in some]
        axes.plot(at, figures(some, column), linestyle="", color=colour, **style)


def _places(values: list[Any]) -> dict[Any, float]:
    """Numbers stand where they are, and anything else in a row."""
    are_numbers = all(type(value) in (int, float) for value in values)
    return {value: value if are_numbers else n for n, value in enumerate(dict.fromkeys(values))}


def _short(value: Any) -> str:
    return f"{value:g}" if type(value) is float else textwrap.fill(str(value)[-60:], 20)
