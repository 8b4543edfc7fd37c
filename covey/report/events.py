"""What happened in a run, as a list. Routine events are told apart, so that they hide nothing."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from covey.protocol.log.records import VoteRecord
from covey.report.history import GONE
from covey.report.run import Run
from covey.scenario.faults import Fault

Kind = Literal["violation", "emergency stop", "agent gone", "notable", "routine"]
ALARMS: tuple[Kind, ...] = "violation", "emergency stop", "agent gone"
_ALIKE_S = 1.0


class Event(NamedTuple):
    time: float
    who: str
    text: str
    kind: Kind = "notable"


def events(run: Run) -> list[Event]:
    """In order of time. What every agent logs alike is listed once."""
    listed = [*memberships_of(run), *demands_of(run), *zones_of(run), *_stops(run), *_deaths(run)]
    for fault in faults_of(run):
        listed.append(Event(fault.at, "fault", describe(fault)))
        if fault.until is not None:
            listed.append(Event(fault.until, "fault", f"end of {describe(fault)}"))
    for name, history in zip(run.scenario.names, run.histories, strict=True):
        for event in history.events:
            if event.kind in ("braked", "parked"):
                listed.append(Event(event.time, name, f"{event.kind}: {event.text}", "routine"))
            elif event.kind == "resumed" and event.time > 0:
                listed.append(Event(event.time, name, "drives again", "routine"))
            elif event.kind == "errand":
                listed.append(Event(event.time, name, event.text, "routine"))
            elif event.kind in ("peer", "stalled", "goal", "sensor") or (
                event.kind == "status" and not len(history.ticks)
            ):
                listed.append(Event(event.time, name, event.text))
    end = run.summary.duration
    listed = [event._replace(time=max(event.time, 0.0)) for event in listed if event.time <= end]
    return sorted([*listed, *_violations(run)], key=lambda event: event.time)


def _violations(run: Run) -> Iterator[Event]:
    for violation in run.summary.violations:
        if found := re.fullmatch(r"(-?[\d.]+) s: (.*)", violation, re.DOTALL):
            yield Event(float(found[1]), "observer", found[2], "violation")


def _stops(run: Run) -> Iterator[Event]:
    logged = (e for history in run.histories for e in history.events if e.kind == "latch")
    latest, latest_at = "", -np.inf
    for time, text in sorted((event.time, event.text) for event in logged):
        is_stop = text.startswith("stopped")
        is_echo = time - latest_at < _ALIKE_S and latest.startswith(text)
        if is_stop and not is_echo:
            cause = text.removeprefix("stopped")
            yield Event(
                time, "fleet" if cause else "operator", f"emergency stop{cause}", "emergency stop"
            )
        elif not is_echo and time > 0:
            yield Event(time, "operator", "the emergency stop is lifted")
        latest, latest_at = latest if is_echo else text, time


def _deaths(run: Run) -> Iterator[Event]:
    for name, modes in zip(run.scenario.names, run.modes.T, strict=True):
        lives = np.flatnonzero(modes != GONE)
        agent = run.summary.agents.get(name)
        lasts = lives[:-1][np.diff(lives) > 1].tolist()
        lasts += lives[-1:].tolist() if agent and not agent.alive else []
        for row in lasts:
            yield Event(run.trace.times.item(row), name, "its agent stops running", "agent gone")


def votes_of(run: Run) -> list[VoteRecord]:
    """One for each round. It counts as committed if any agent got all its new walls."""
    rounds: dict[int, VoteRecord] = {}
    for vote in (vote for history in run.histories for vote in history.votes):
        if vote.committed or vote.switch not in rounds:
            rounds[vote.switch] = vote
    return [rounds[switch] for switch in sorted(rounds) if switch < run.ticks.stop]


def memberships_of(run: Run) -> list[Event]:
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
        yield from ((vote.switch, set(vote.members)) for vote in votes_of(run) if vote.committed)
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


def demands_of(run: Run) -> list[Event]:
    """A drag, or a sensor's stream, is one event."""
    times = sorted(demand.time for history in run.histories for demand in history.demands)
    firsts = np.array(times)[np.diff(times, prepend=-np.inf) > 1.0]
    return [Event(time, "operator", "live demand replaces the density") for time in firsts.tolist()]


def zones_of(run: Run) -> list[Event]:
    """Each closing and opening once, though every agent logs it."""
    logged = (event for history in run.histories for event in history.events)
    found, last = list[Event](), dict[str, str]()
    for time, text in sorted((each.time, each.text) for each in logged if each.kind == "zone"):
        zone, _, state = text.rpartition(" ")
        found += [Event(time, "operator", text)] * (last.get(zone) != state)
        last[zone] = state
    return found


def faults_of(run: Run) -> list[Fault]:
    return [fault for fault in run.scenario.faults if fault.at <= run.summary.duration]


def describe(fault: Fault) -> str:
    keys = fault.model_dump(mode="json", exclude={"kind", "at", "until"}, exclude_defaults=True)
    if "groups" in keys:
        keys["groups"] = " | ".join(" ".join(group) for group in keys["groups"])
    details = ", ".join(f"{key} {value}" for key, value in keys.items())
    return fault.kind.replace("_", " ") + f" ({details})" * bool(details)
