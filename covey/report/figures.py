"""The report's charts and the trajectories as files, one column of a paper wide."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from covey.common.colours import FAINT
from covey.report import replacing
from covey.report.chart import Chart
from covey.report.charts import charts
from covey.report.drawing import Drawing, add_legend
from covey.report.history import GONE
from covey.report.lettering import styled
from covey.report.measures import Costs
from covey.report.overlays import Overlays
from covey.report.run import Run

_WIDTH_INCHES = 3.5
_DPI = 300
_LOOKS: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.1},
    "faint": {"linewidth": 0.6, "alpha": 0.45},
    "dashed": {"linewidth": 1.0, "dashes": (4, 3)},
    "bar": {"linewidth": 6, "solid_capstyle": "butt"},
    "dot": {"linewidth": 0, "marker": "o", "markersize": 1.8, "markeredgewidth": 0},
    "cross": {"linewidth": 0, "marker": "x", "markersize": 3, "markeredgewidth": 0.7},
    "diamond": {"linewidth": 0, "marker": "D", "markersize": 3.5},
}


def write_figures(
    run: Run, costs: Costs | None, span: slice, folder: Path, suffix: str
) -> list[Path]:
    """Of the ticks in `span`."""
    paths = []
    with styled(run.scenario.names):
        for name, figure in _figures(run, costs, span):
            paths.append(folder / f"{name}.{suffix}")
            with replacing(paths[-1]) as draft:
                figure.savefig(draft)
    return paths


def _figures(run: Run, costs: Costs | None, span: slice) -> Iterator[tuple[str, Figure]]:
    yield "trajectories", _trajectories(run, span)
    begin, end = run.trace.times[span][[0, -1]]
    for chart in charts(run, costs):
        yield chart.name, _chart(chart, begin, end)


def _chart(chart: Chart, begin: float, end: float) -> Figure:
    height = 1.0 + 0.15 * len(chart.rows) if chart.rows else 2.3
    figure = Figure((_WIDTH_INCHES, height), _DPI, layout="constrained")
    axes = figure.subplots()
    keys: list[Line2D] = []
    for line in chart.lines:
        times, values = line.times, line.values
        if line.style != "bar" and len(times) > 2:  # Only what is on show sets the scale.
            within = (times >= begin) & (times <= end)
            times, values = times[within], values[within]
        keys += axes.plot(times, values, color=line.colour, **_LOOKS[line.style])
        lone = line._replace(values=values).lone()
        axes.plot(times[lone], values[lone], color=line.colour, **_LOOKS["dot"])
    axes.set(xlim=(begin, end), xlabel="time (s)", ylabel=chart.quantity, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=FAINT, linewidth=0.4)
    if chart.rows:
        axes.set_yticks(range(len(chart.rows)), chart.rows)
        axes.set_ylim(len(chart.rows) - 0.5, -0.5)
    elif chart.logarithmic and axes.dataLim.ymax > 5 * axes.dataLim.ymin:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    add_legend(figure, keys, [line.label for line in chart.lines])
    return figure


def _trajectories(run: Run, span: slice) -> Figure:
    """Over the mean density. A ring marks where each begins, and the body where it ends.

    A map also gets the cells, plans and routes of the last tick, since the eye cannot guess them.
    """
    drawing, times = Drawing(run.scenario, run.density, _WIDTH_INCHES, _DPI), run.trace.times[span]
    if (density := drawing.density(np.linspace(times[0], times[-1], 97).tolist())) is not None:
        drawing.show_density(density, density.max() / 0.6)
    if not run.scenario.arena.is_plain:
        overlays, last = Overlays(run), range(len(run.trace.times))[span][-1]
        for view in drawing.views:
            cells = overlays.cells(view, last, run.trace.positions[last])
            for artist in (*cells, *overlays.plans(view, last)):
                view.axes.add_artist(artist)
    for index, colour in enumerate(drawing.colours):
        for axes, shown, *_ in drawing.views:
            track = run.trace.positions[span, index][:, shown]
            if len(known := track[np.isfinite(track[:, 0])]):
                axes.plot(*track.T, color=colour, linewidth=0.7)
                axes.plot(*known[0], "o", color=colour, markerfacecolor="white", markersize=3)
                radius = run.scenario.vehicle_of(index).radius
                body = Circle(known[-1], radius, fc=colour, ec="white", lw=0.5, zorder=3)
                axes.add_patch(body)
                if run.modes[span][-1, index] == GONE:
                    axes.plot(*known[-1], "kx", markersize=4, zorder=4)
    return drawing.figure
