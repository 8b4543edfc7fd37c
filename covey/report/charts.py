"""The charts of a run."""

import numpy as np

from covey.agent.world.margins import margins_for
from covey.common.arrays import Array
from covey.common.colours import ACCENT, BAD, GOOD, INK, WARNING, agent_colours
from covey.report.chart import Chart, Line, thinned
from covey.report.measures import Costs, tracking_errors
from covey.report.run import Run
from covey.report.timeline import timeline

_LINES_MAX = 8
_DOTS_MAX = 200  # A browser draws dots far more slowly than the corners of a line.
_WORST = "Where dots would crowd, each is the slowest in its stretch of time."


def charts(run: Run, costs: Costs | None) -> list[Chart]:
    """Those that have something to show."""
    if not len(run.trace.times):
        return []
    drawn = [_cost(costs), _gap(run)]
    drawn += [_heights(run)] if run.scenario.arena.height else []
    if not run.is_plan:
        drawn += [_error(run), timeline(run), _plans(run), _ticks(run)]
    return [chart for chart in drawn if chart and np.isfinite(chart.lines[0].values).any()]


def _cost(costs: Costs | None) -> Chart | None:
    if costs is None:
        return None
    # The plan's comes first, so that the real cost is drawn over it.
    lines = [
        Line("plan", costs.times, costs.plan, WARNING, "faint"),
        Line("ideal", costs.ideal_times, costs.ideal, GOOD, "dashed"),
        Line("fleet", costs.times, costs.closed_loop, ACCENT),
    ]
    caption = (
        "How far the demand is from the nearest running agent: lower is better. The fleet is "
        "where the vehicles really were, and the plan where they meant to be. The ideal is the "
        "cost of as many agents that jump to the best spots."
    )
    known = costs.closed_loop[np.isfinite(costs.closed_loop)]
    wide = len(known) > 0 and 0 < 10 * known.min() < known.max() < 1e5 * known.min()
    lines = [line for line in lines if np.isfinite(line.values).any()] or lines
    quantity = "cost H, logarithmic" if wide else "cost H"
    return Chart("cost", "Coverage cost", caption, quantity, lines, logarithmic=bool(wide))


def _gap(run: Run) -> Chart:
    lines = [
        Line("least gap", *thinned(run.trace.times, run.gaps, np.fmin), ACCENT),
        _limit(run, "limit: bodies touch", 0.0),
    ]
    caption = "Between the two bodies that are closest, between ticks too. Dead agents count."
    return Chart("gap", "Least gap", caption, "gap (m)", lines)


def _heights(run: Run) -> Chart:
    times, heights, names = run.trace.times, run.trace.positions[..., 2], run.scenario.names
    series = [*zip(names, agent_colours(names), heights.T, strict=True)]
    if len(names) > _LINES_MAX:
        extremes = (np.fmax, "highest", ACCENT), (np.fmin, "lowest", GOOD)
        series = [(name, colour, keep.reduce(heights, axis=1)) for keep, name, colour in extremes]
    lines = [Line(name, *thinned(times, z, np.fmax), colour) for name, colour, z in series]
    limits = zip(("floor", "ceiling"), run.scenario.arena.height or (), strict=True)
    lines += [_limit(run, label, height) for label, height in limits]
    return Chart("height", "Height", "Of each vehicle's centre.", "z (m)", lines)


def _error(run: Run) -> Chart:
    margin = min(margins_for(run.scenario, vehicle).planner_m for vehicle in run.vehicles)
    errors = 1e3 * tracking_errors(run)
    lines = _per_agent(run, [(run.trace.times, column) for column in errors.T])
    lines += [_limit(run, "margin", 1e3 * margin)._replace(colour=INK)] * run.has_models
    caption = (
        "From each vehicle to its plan, while it drives: at most "
        f"{np.nanmax(errors, initial=0.0):.2f} mm. Beyond the margin that plans leave, it may "
        "reach the wall of its cell, and is then braked."
    )
    return Chart("tracking", "Tracking error", caption, "error (mm)", lines)


def _plans(run: Run) -> Chart:
    series = [
        (np.array([s.time for s in history.solves]), np.array([s.plan_ms for s in history.solves]))
        for history in run.histories
    ]
    lines = _dots(run, series)
    lines.append(_limit(run, "one round", 1e3 * run.scenario.planner.every * run.dt))
    caption = f"A solve that comes late leaves the agent on its previous plan. {_WORST}"
    return Chart("planner", "Planner solve time", caption, "solve (ms)", lines, logarithmic=True)


def _ticks(run: Run) -> Chart:
    lines = _dots(run, [(h.ticks.astype(float) * run.dt, h.tick_ms) for h in run.histories])
    lines.append(_limit(run, "one tick", 1e3 * run.dt))
    caption = (
        f"All the work of a tick: the tracker's solve, the safety filter and the vote. {_WORST}"
    )
    return Chart("tick", "Tick time", caption, "tick (ms)", lines, logarithmic=True)


def _limit(run: Run, label: str, value: float) -> Line:
    return Line(label, run.trace.times[[0, -1]], np.full(2, value), BAD, "dashed")


def _dots(run: Run, series: list[tuple[Array, Array]]) -> list[Line]:
    return [
        Line(line.label, *thinned(line.times, line.values, np.fmax, _DOTS_MAX), line.colour, "dot")
        for line in _per_agent(run, series)
    ]


def _per_agent(run: Run, series: list[tuple[Array, Array]]) -> list[Line]:
    """A line for each agent that has values, or for a large fleet one with the worst of all."""
    names = run.scenario.names
    lines = [
        Line(name, *thinned(times, values, np.fmax), colour)
        for name, colour, (times, values) in zip(names, agent_colours(names), series, strict=True)
        if np.isfinite(values).any()
    ]
    if 0 < len(lines) <= _LINES_MAX:
        return lines
    worst = np.full(len(run.trace.times), np.nan)
    for times, values in series:
        ticks = (np.round(times / run.dt).astype(int) - run.ticks.start) // run.ticks.step
        within = (ticks >= 0) & (ticks < len(worst))
        np.fmax.at(worst, ticks[within], values[within])
    return [Line("worst agent", *thinned(run.trace.times, worst, np.fmax), ACCENT)]
