"""A picture of a scenario as it was read: the arena, the density and the starts."""

import contextlib
from collections.abc import Collection
from pathlib import Path

import numpy as np
from matplotlib.patches import Circle, PathPatch

from covey.checks.reach import Reach
from covey.common.colours import BAD, INK
from covey.common.errors import InputError, RunError
from covey.coordinator.demand import build_density
from covey.models import build_vehicles
from covey.models.checks import model_problems
from covey.report import replacing
from covey.report.drawing import Drawing, View, path_of
from covey.report.lettering import styled
from covey.scenario import Scenario
from covey.scenario.floor_plan import rings_of

_SUFFIXES = (".png", ".svg", ".pdf")
_WIDTH_INCHES, _DPI = 7.0, 200
_INSTANTS = 97
_ARROW_POINTS, _DOORS_MAX = 13, 12
_BACKING = {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.5}


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--picture {path}: give a file name that ends in .png, .svg or .pdf")


def write_picture(scenario: Scenario, path: Path, reach: Reach, refused: Collection[int]) -> None:
    """`refused` are the agents whose starts are wrong. What cannot be built is left out."""
    density, turns = None, [False] * len(scenario.agents)
    with contextlib.suppress(InputError):
        density = build_density(scenario)
    if not any(model_problems(scenario)):
        turns = [vehicle.model.heading is not None for vehicle in build_vehicles(scenario)]
    changes = scenario.demand_changes
    with styled([*scenario.names, scenario.source.name]):
        drawing = Drawing(scenario, density, _WIDTH_INCHES, _DPI, legend=False)
        times = np.linspace(0, scenario.duration, _INSTANTS if changes else 1)
        if (values := drawing.density(times.tolist())) is None:
            about = "The density could not be read."
        else:
            drawing.show_density(values, values.max() / 0.8)
            about = f"The density is the mean over {scenario.duration:g} s." * changes
        drawing.figure.suptitle(f"{scenario.source.name}\n{about}".strip(), fontsize=9)
        _mark(drawing.views[0], reach)
        for view in drawing.views:
            _take_in_starts(view, scenario)
            for index, colour in enumerate(drawing.colours):
                _start(view, scenario, index, colour, turns[index], index in refused)
        try:
            with replacing(path, "--picture") as draft:
                drawing.figure.savefig(draft, bbox_inches="tight")
        except RunError as error:
            raise InputError(str(error)) from None


def _take_in_starts(view: View, scenario: Scenario) -> None:
    """Widen the view for those outside the arena, but not until the arena is a speck."""
    starts = np.array([agent.start for agent in scenario.agents])[:, view.shown]
    low, high = np.array([view.axes.get_xlim(), view.axes.get_ylim()]).T
    size = (high - low).max()
    low = np.minimum(low, (starts.min(axis=0) - size / 25).clip(min=low - size / 2))
    high = np.maximum(high, (starts.max(axis=0) + size / 25).clip(max=high + size / 2))
    view.axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _start(
    view: View, scenario: Scenario, index: int, colour: str, turns: bool, is_refused: bool
) -> None:
    axes, agent = view.axes, scenario.agents[index]
    start, label = np.array(agent.start)[view.shown], agent.name
    x, y = start.clip(*np.array([axes.get_xlim(), axes.get_ylim()]).T).tolist()
    radius = scenario.vehicle_of(index).radius
    if [x, y] != start.tolist():
        label += f" is far off, at {list(agent.start)}"
    elif is_refused:
        label += " (refused)"
    axes.add_patch(Circle((x, y), radius, fc=colour, ec="white", lw=0.5, zorder=4))
    axes.plot(x, y, "o", color=colour, ms=3, zorder=4, clip_on=False)  # A body may be too small.
    # Roughly: the layout is not known yet.
    body_points = 72 * 0.8 * _WIDTH_INCHES * radius / max(np.ptp(axes.axis()[:2]), 4 * radius)
    if is_refused:
        ring = 2 * body_points + 7
        axes.plot(x, y, "o", mec=BAD, mfc="none", ms=ring, zorder=4, clip_on=False)
    up = 1
    if turns and view.shown[1] == 1:
        way = np.array([np.cos(agent.heading), np.sin(agent.heading)])
        arrow = {"arrowstyle": "<|-", "color": colour, "shrinkA": 0, "shrinkB": 0}
        tip = tuple((body_points + _ARROW_POINTS) * way)
        axes.annotate("", (x, y), tip, textcoords="offset points", arrowprops=arrow, zorder=4)
        up = -1 if way[1] > 0.3 else 1
    axes.annotate(
        label,
        (x, y),
        (0, up * (body_points + 4)),
        textcoords="offset points",
        ha="center",
        va="bottom" if up > 0 else "top",
        color=BAD if is_refused else INK,
        bbox=_BACKING,
        zorder=5,
    )


def _mark(view: View, reach: Reach) -> None:
    """Hatch what nobody can reach, and cross the doors that are too narrow."""
    if rings := [ring for piece in reach.unreached for ring in rings_of(piece.shape)]:
        hatched = PathPatch(path_of(rings), fill=False, hatch="////", ec=BAD, lw=0, alpha=0.45)
        view.axes.add_artist(hatched)
    for (x, y), width_m in {
        tuple(n.door.place): n.door.width_m for n in reach.doors[:_DOORS_MAX]
    }.items():
        view.axes.plot(x, y, "x", color=BAD, ms=6, mew=1.5, zorder=4)
        view.axes.annotate(
            f"{width_m:.2f} m",
            (x, y),
            (5, 4),
            textcoords="offset points",
            color=BAD,
            bbox=_BACKING,
            zorder=5,
        )
