"""What happened when: modes, votes, membership and faults."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from covey.common.colours import ACCENT, BAD, DEMAND, GOOD, GREY, INK, WARNING
from covey.protocol.log.records import VoteRecord
from covey.report.chart import Chart, Line
from covey.report.history import MODES
from covey.report.run import Run
from covey.scenario.faults import Fault, Kill, Push

_MODE_COLOURS = ("#9ccfb0", WARNING, GREY, INK)
_AGENT_ROWS_MAX = 24
_FAULT_ROWS_MAX = 8
_MARKS_MAX = 400


class Event(NamedTuple):
    time: float
    who: str
    text: str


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

    votes = _votes(run)
    commits = [(v.switch * run.dt, "committed") for v in votes if v.committed]
    aborts = [(v.switch * run.dt, f"aborted: {v.reason}") for v in votes if not v.committed]
    changes = [(event.time, event.text) for event in _memberships(run)]
    lines += [
        _marks("commit", GOOD, commits, voting - 0.18)._replace(style="dot"),
        _marks("abort", BAD, aborts, voting + 0.18)._replace(style="cross"),
        _marks("new members", ACCENT, changes, membership),
    ]
    if demands := [(demand.time, demand.text) for demand in _demands(run)]:
        lines.append(_marks("live demand", DEMAND, demands, len(rows)))
        rows.append("demand")

    goals = [
        (event.time, f"{name}: {event.text}")
        for name, history in zip(names, run.histories, strict=True)
        for event in history.events
        if event.kind == "goal"
    ]
    if orders := sorted([*goals, *((event.time, event.text) for event in _zones(run))]):
        lines.append(_marks("goal or zone", INK, orders, len(rows)))
        rows.append("orders")

    faults, injected = _faults(run), list[_Span]()
    apart = len(faults) <= _FAULT_ROWS_MAX
    for fault in faults:
        if apart or not injected:
            rows.append(fault.kind.replace("_", " ") if apart else "faults")
        injected.append(_Span(fault.at, _end(fault, run), len(rows) - 1, _describe(fault)))
    lines.append(_bars("fault", "#e58a8a", injected))

    caption = "What each agent did, how each round's vote ended, and the faults that were injected."
    if len(shown) < len(names):
        caption += f" Of {len(names)} agents, these {len(shown)} drove least."
    lines = [line for line in lines if len(line.times)]
    return Chart("timeline", "Timeline", caption, "", lines, rows=rows)


def events(run: Run) -> list[Event]:
    """In order of time. What every agent logs alike is listed once."""
    listed = [*_memberships(run), *_demands(run), *_zones(run)]
    for fault in _faults(run):
        listed.append(Event(fault.at, "fault", _describe(fault)))
        if fault.until is not None:
            listed.append(Event(fault.until, "fault", f"end of {_describe(fault)}"))
    for name, history in zip(run.scenario.names, run.histories, strict=True):
        for event in history.events:
            if event.kind in ("braked", "parked"):
                listed.append(Event(event.time, name, f"{event.kind}: {event.text}"))
            elif event.kind == "latch":
                listed.append(Event(event.time, name, f"emergency stop: {event.text}"))
            elif event.kind == "resumed" and event.time > 0:
                listed.append(Event(event.time, name, "drives again"))
            elif event.kind in ("peer", "errand", "stalled", "goal", "sensor") or (
                event.kind == "status" and not len(history.ticks)
            ):
                listed.append(Event(event.time, name, event.text))
    end = run.summary.duration
    listed = [event._replace(time=max(event.time, 0.0)) for event in listed if event.time <= end]
    return sorted(listed, key=lambda event: event.time)


def _most_eventful(run: Run) -> list[int]:
    idle = (run.modes > 0).sum(axis=0)
    return sorted(np.argsort(-idle, kind="stable")[:_AGENT_ROWS_MAX].tolist())


def _votes(run: Run) -> list[VoteRecord]:
    """One for each round. It counts as committed if any agent got all its new walls."""
    rounds: dict[int, VoteRecord] = {}
    for vote in (vote for history in run.histories for vote in history.votes):
        if vote.committed or vote.switch not in rounds:
            rounds[vote.switch] = vote
    return [rounds[switch] for switch in sorted(rounds) if switch < run.ticks.stop]


def _memberships(run: Run) -> list[Event]:
    changes: list[Event] = []
    before = set(run.scenario.names)
    for switch, now in _members(run):
        if now != before or not changes:
            moves = [f"{name} is dropped" for name in sorted(before - now)]
            moves += [f"{name} rejoins" for name in sorted(now - before)]
            count = f"{len(now)} member{'s' * (len(now) > 1)}"
            changes.append(Event(max(switch, 0) * run.dt, "fleet", "; ".join([*moves, count])))
        before = now
    return changes


def _members(run: Run) -> Iterator[tuple[int, set[str]]]:
    """Switches, each with the largest group of agents that then keep walls with each other."""
    if not any(vote.by_pairs for history in run.histories for vote in history.votes):
        yield from ((vote.switch, set(vote.members)) for vote in _votes(run) if vote.committed)
        return
    rounds: dict[int, dict[str, set[str]]] = defaultdict(dict)
    for name, history in zip(run.scenario.names, run.histories, strict=True):
        for vote in history.votes:
            if vote.committed and vote.switch < run.ticks.stop:
                rounds[max(vote.switch, 0)][name] = set(vote.members)
    partners: dict[str, set[str]] = {}
    for switch, news in sorted(rounds.items()):
        if any(partners.get(name) != members for name, members in news.items()):
            partners |= news
            groups = DisjointSet(partners)
            for name, members in partners.items():
                for peer in (peer for peer in members if name in partners.get(peer, ())):
                    groups.merge(name, peer)
            # The dead still list each other, so a group counts by those of it that have voted.
            yield switch, max(groups.subsets(), key=lambda group: len(group & news.keys()))


def _demands(run: Run) -> list[Event]:
    """A drag, or a sensor's stream, is one event."""
    times = sorted(demand.time for history in run.histories for demand in history.demands)
    firsts = np.array(times)[np.diff(times, prepend=-np.inf) > 1.0]
    return [Event(time, "operator", "live demand replaces the density") for time in firsts.tolist()]


def _zones(run: Run) -> list[Event]:
    """Each closing and opening once, though every agent logs it."""
    logged = (event for history in run.histories for event in history.events)
    found, last = list[Event](), dict[str, str]()
    for time, text in sorted((each.time, each.text) for each in logged if each.kind == "zone"):
        zone, _, state = text.rpartition(" ")
        found += [Event(time, "operator", text)] * (last.get(zone) != state)
        last[zone] = state
    return found


def _faults(run: Run) -> list[Fault]:
    return [fault for fault in run.scenario.faults if fault.at <= run.summary.duration]


def _end(fault: Fault, run: Run) -> float:
    brief = isinstance(fault, Push) or (isinstance(fault, Kill) and fault.kind == "restart")
    return min(fault.until or (fault.at + 0.2 if brief else np.inf), run.summary.duration)


def _describe(fault: Fault) -> str:
    keys = fault.model_dump(mode="json", exclude={"kind", "at", "until"}, exclude_defaults=True)
    if "groups" in keys:
        keys["groups"] = " | ".join(" ".join(group) for group in keys["groups"])
    details = ", ".join(f"{key} {value}" for key, value in keys.items())
    return fault.kind.replace("_", " ") + f" ({details})" * bool(details)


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
