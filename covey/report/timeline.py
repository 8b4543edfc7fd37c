"""What happened when: modes, votes, membership and faults."""

from typing import NamedTuple

import numpy as np

from covey.common.colours import ACCENT, BAD, DEMAND, GOOD, GREY, INK, WARNING
from covey.report.chart import Chart, Line
from covey.report.events import (
    ALARMS,
    demands_of,
    describe,
    events,
    faults_of,
    memberships_of,
    votes_of,
    zones_of,
)
from covey.report.history import MODES
from covey.report.run import Run
from covey.scenario.faults import Fault, Kill, Push

_MODE_COLOURS = ("#9ccfb0", WARNING, GREY, INK)
_AGENT_ROWS_MAX = 24
_FAULT_ROWS_MAX = 8
_MARKS_MAX = 400


class _Span(NamedTuple):
    begin: float
    end: float
    row: int
    text: str


def timeline(run: Run) -> Chart:
    names, shown = run.scenario.names, _most_eventful(run)
    rows = [*(names[index] for index in shown), "votes", "members"]
    voting, membership, begin_s = len(shown), len(shown) + 1, run.ticks.start * run.dt

    spans: list[list[_Span]] = [[] for _ in MODES]
    for row, index in enumerate(shown):
        modes = run.modes[:, index]
        firsts = np.flatnonzero(np.diff(modes, prepend=-1)).tolist()
        for first, after in zip(firsts, [*firsts[1:], len(modes)], strict=True):
            text = f"{names[index]}: {MODES[modes[first]]}"
            spans[modes[first]].append(
                _Span(begin_s + first * run.row_s, begin_s + after * run.row_s, row, text)
            )
    lines = [_bars(*parts) for parts in zip(MODES, _MODE_COLOURS, spans, strict=True)]

    votes = votes_of(run)
    commits = [(v.switch * run.dt, "committed") for v in votes if v.committed]
    aborts = [(v.switch * run.dt, f"aborted: {v.reason}") for v in votes if not v.committed]
    changes = [(event.time, event.text) for event in memberships_of(run)]
    lines += [
        _marks("commit", GOOD, commits, voting - 0.18)._replace(style="dot"),
        _marks("abort", BAD, aborts, voting + 0.18)._replace(style="cross"),
        _marks("new members", ACCENT, changes, membership),
    ]
    happened = events(run)
    for kind, colour in zip(ALARMS, (BAD, WARNING, INK), strict=True):
        if alarms := [(e.time, f"{e.who}: {e.text}") for e in happened if e.kind == kind]:
            lines.append(_marks(kind, colour, alarms, len(rows)))
            rows.append(kind)
    if demands := [(demand.time, demand.text) for demand in demands_of(run)]:
        lines.append(_marks("live demand", DEMAND, demands, len(rows)))
        rows.append("demand")

    goals = [
        (event.time, f"{name}: {event.text}")
        for name, history in zip(names, run.histories, strict=True)
        for event in history.events
        if event.kind == "goal"
    ]
    if orders := sorted([*goals, *((event.time, event.text) for event in zones_of(run))]):
        lines.append(_marks("goal or zone", INK, orders, len(rows)))
        rows.append("orders")

    faults, injected = faults_of(run), list[_Span]()
    apart = len(faults) <= _FAULT_ROWS_MAX
    for fault in faults:
        if apart or not injected:
            rows.append(fault.kind.replace("_", " ") if apart else "faults")
        injected.append(_Span(fault.at, _end(fault, run), len(rows) - 1, describe(fault)))
    lines.append(_bars("fault", "#e58a8a", injected))

    caption = "What each agent did, how each round's vote ended, and the faults that were injected."
    caption += " A click on a mark moves the replay there."
    if len(shown) < len(names):
        caption += f" Of {len(names)} agents, these {len(shown)} drove least."
    lines = [line for line in lines if len(line.times)]
    return Chart("timeline", "Timeline", caption, "", lines, rows=rows)


def _most_eventful(run: Run) -> list[int]:
    idle = (run.modes > 0).sum(axis=0)
    return sorted(np.argsort(-idle, kind="stable")[:_AGENT_ROWS_MAX].tolist())


def _end(fault: Fault, run: Run) -> float:
    brief = isinstance(fault, Push) or (isinstance(fault, Kill) and fault.kind == "restart")
    return min(fault.until or (fault.at + 0.2 if brief else np.inf), run.summary.duration)


def _bars(label: str, colour: str, spans: list[_Span]) -> Line:
    times = np.array([(span.begin, span.end, span.end) for span in spans]).ravel()
    rows = np.array([(span.row, span.row, np.nan) for span in spans]).ravel()
    return Line(label, times, rows, colour, "bar", [s.text for s in spans for _ in range(3)])


def _marks(label: str, colour: str, marks: list[tuple[float, str]], row: float) -> Line:
    marks = [mark for mark in marks if mark[0] >= 0]
    if len(marks) > _MARKS_MAX:  # One for each slice of time, so that a lone one survives.
        width = marks[-1][0] / _MARKS_MAX
        marks = list({mark[0] // width: mark for mark in marks}.values())
    times, texts = np.array([time for time, _ in marks]), [text for _, text in marks]
    return Line(label, times, np.full(len(marks), row), colour, "diamond", texts)
