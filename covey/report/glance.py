"""A run in one picture, for a notebook. It needs no vehicle model, so it runs nobody's code."""

import io
import textwrap

import numpy as np
from matplotlib.patches import Circle

from covey.common.arrays import Array
from covey.common.colours import BAD, INK
from covey.coordinator.demand import Density
from covey.report.drawing import Drawing, View
from covey.report.lettering import styled
from covey.results.summary import Summary
from covey.results.trace import Trace
from covey.scenario import Scenario

_WIDTH_INCHES, _DPI = 4.6, 120
_INSTANTS = 49
_LINE_LENGTH, _REMARKS_MAX, _REMARK_LENGTH_MAX = 84, 3, 250


def glance(scenario: Scenario, trace: Trace, summary: Summary, density: Density | None) -> bytes:
    """A PNG of each vehicle's way over the mean demand, with the verdict and the first warnings."""
    with styled(scenario.names):
        drawing = Drawing(scenario, density, _WIDTH_INCHES, _DPI)
        demand = drawing.density(np.linspace(0, summary.duration, _INSTANTS).tolist())
        if demand is not None:
            drawing.show_density(demand, demand.max() / 0.6)
        for index, (name, colour) in enumerate(zip(scenario.names, drawing.colours, strict=True)):
            is_gone = name in summary.agents and not summary.agents[name].alive
            for view in drawing.views if len(trace.times) else ():
                radius = scenario.vehicle_of(index).radius
                _way(view, trace.positions[:, index], radius, colour, is_gone)
        colour = INK if summary.safe else BAD
        drawing.views[0].axes.set_title(_headline(summary), fontsize=10, color=colour)
        shade = "The demand is not shown." if demand is None else "Shade is the mean demand."
        caption = [f"{summary.duration:.3g} s, from the rings to the bodies. {shade}"]
        # Below the figure, which `bbox_inches` then widens, so that the arena keeps its size.
        text = "\n".join([*caption, *_remarks(summary)])
        drawing.figure.text(0.02, -0.01, text, va="top", fontsize=7, color=INK, linespacing=1.4)
        picture = io.BytesIO()
        drawing.figure.savefig(picture, format="png", bbox_inches="tight", facecolor="white")
    return picture.getvalue()


def _way(view: View, positions: Array, radius_m: float, colour: str, is_gone: bool) -> None:
    axes, track = view.axes, positions[:, view.shown]
    axes.plot(*track.T, color=colour, linewidth=0.9)
    axes.plot(*track[0], "o", color=colour, markerfacecolor="white", markersize=4)
    axes.plot(*track[-1], "o", color=colour, markersize=3)  # A body may be too small to see.
    axes.add_patch(Circle(track[-1], radius_m, fc=colour, ec="white", lw=0.5, zorder=3))
    if is_gone:
        axes.plot(*track[-1], "kx", markersize=5, zorder=4)


def _headline(summary: Summary) -> str:
    if not summary.safe:
        verdict = "Not safe."
    elif not summary.duration:
        verdict = "The run never began."
    elif not summary.finished:
        verdict = "Safe, but unfinished."
    else:
        verdict = f"{summary.assurance}."
    if summary.cost_over_ideal is None:
        return verdict
    return f"{verdict} Cost {summary.cost_over_ideal:.2f} times the ideal."


def _remarks(summary: Summary) -> list[str]:
    remarks = [f"At {violation}." for violation in summary.violations]
    remarks += [f"Warning: {warning}" for warning in summary.warnings]
    shown = [
        textwrap.shorten(remark.replace("`", ""), _REMARK_LENGTH_MAX)
        for remark in remarks[:_REMARKS_MAX]
    ]
    if more := len(remarks[_REMARKS_MAX:]):
        shown.append(f"The report has {more} more.")
    return [textwrap.fill(remark, _LINE_LENGTH) for remark in shown]
