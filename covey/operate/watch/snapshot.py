"""A fleet at one moment, as the live page shows it."""

from typing import NamedTuple

import numpy as np

from covey.common.arrays import Array
from covey.models import Vehicle
from covey.operate.dispatch import SILENT_S, Dispatch
from covey.operate.running import LiveFleet
from covey.operate.watch.health import Reading, Watched, fleet_lead
from covey.protocol.wire.messages import Heartbeat
from covey.report.scene import Json
from covey.results.gaps import least_gap
from covey.results.warnings import listed
from covey.scenario import Scenario

_AT_REST_M_S, _END_S = 0.05, 1.0


class Snapshot(NamedTuple):
    time: float | None
    sites: Array
    """Where each agent is. NaN for one that is not heard."""
    shown: Json


def snapshot(
    scenario: Scenario, vehicles: list[Vehicle], agents: list[Watched], now: float, stopping: bool
) -> Snapshot:
    """`stopping` is whether this page's stop is still being repeated."""
    lead, fingerprint = fleet_lead(agents, now), scenario.fingerprint()
    time = None if lead is None else now + lead
    tick = round((time or 0.0) / scenario.tracker.dt)
    rows, sites, moving = [], np.full((len(vehicles), scenario.arena.dimension), np.nan), False
    for index, (agent, vehicle) in enumerate(zip(agents, vehicles, strict=True)):
        row: Json = {"health": agent.readings(now, lead), "vehicle": None}
        rows.append(row)
        if (time or 0.0) < 0 and row["health"].get("status") == ("driving", "good"):
            row["health"]["status"] = Reading("ready", "good")
        if agent.beat is None or (state := agent.state()) is None:
            continue
        heading, position = vehicle.model.heading, state[vehicle.position]
        row["vehicle"] = {"position": _points(position), "mode": "gone", "note": "last heard here"}
        if agent.heard(now):
            plan = agent.plan(tick)
            row["vehicle"] |= {
                "heading": 0.0 if heading is None else state[heading],
                "mode": agent.beat.mode,
                "note": agent.beat.mode,
                "plan": None if plan is None else _points(np.vstack([position, plan])),
            }
            sites[index] = position
            moving |= vehicle.speed(state) > _AT_REST_M_S

    heard = {
        n: a.beat for n, a in zip(scenario.names, agents, strict=True) if a.beat and a.heard(now)
    }
    stopped = [name for name, beat in heard.items() if beat.latch.stopped]
    notes = []
    if strangers := [name for name, beat in heard.items() if beat.fleet != fingerprint]:
        notes.append(f"The picture may be wrong: {listed(strangers)} run another scenario.")
    placed = np.isfinite(sites[:, 0])
    shown = {
        "time": time,
        "agents": rows,
        "gap": least_gap(sites[None, placed], scenario.radii[placed]),
        "headline": _headline(scenario, heard, stopped, stopping, moving, time),
        "stopped": bool(stopped) or stopping,
        "stopping": stopping,
        "notes": notes,
    }
    return Snapshot(time, sites, shown)


def ending(agents: list[Watched], now: float, fleet: LiveFleet, is_stopping: bool) -> Json:
    """What to show in place of the fleet's silence, if that is the normal end of its run."""
    times = [time for agent in agents if (time := agent.last_time()) is not None]
    is_over, duration = not fleet.is_running(), fleet.scenario.duration
    if any(agent.heard(now) for agent in agents) or not (times or is_over):
        return {}
    last_s = max(times, default=0.0)
    is_due = abs(last_s - duration) < _END_S
    when = f", at {min(last_s, duration) if is_due else last_s:.1f} s" * (last_s > 0)
    if is_over or (is_due and fleet.run):
        headline = Reading(f"The run has ended{when}.", "good")
        return {"ended": True, "headline": headline, "troubles": [], "unacknowledged": False}
    if is_due and not is_stopping:  # A network may fail just then, and vehicles drive on behind it.
        text = f"The run has ended{when}, as far as this page can tell: no agent is heard."
        return {"headline": Reading(text, "doubtful")}
    return {"lost": last_s}


def floor_of(scenario: Scenario, vehicles: list[Vehicle], dispatch: Dispatch, now: float) -> Json:
    """Goals, zones and people."""
    goals, people = list[Json | None](), []
    for index, vehicle in enumerate(vehicles):
        status = dispatch.status(index, vehicle, now)
        text = "has arrived" if status.arrived else "is on its way"
        text = f"cannot get there: {status.reason}" if status.blocked else text
        text = "is not heard" if status.state == "silent" else text
        goals.append(None if status.goal is None else {"place": _points(status.goal), "text": text})
    if now - dispatch.people_at < SILENT_S:
        people = dispatch.people_seen.round(3).tolist()
    in_step = set(dispatch.heard(now)) - set(dispatch.behind(now))
    lacking = [name for index, name in enumerate(scenario.names) if index not in in_step]
    is_owed = bool(lacking) and dispatch.held.any_stands
    return {
        "goals": goals,
        "zones": {zone.name: zone.corners for zone in dispatch.held.closed},
        "people": people,
        "unacknowledged": is_owed and f"Goals and zones are NOT acknowledged by {listed(lacking)}.",
    }


def _headline(
    scenario: Scenario,
    heard: dict[str, Heartbeat],
    stopped: list[str],
    stopping: bool,
    moving: bool,
    time: float | None,
) -> Reading:
    """It never calls the fleet stopped on behalf of an agent that has not said so."""
    names = scenario.names
    if (stopped or stopping) and (missing := [name for name in names if name not in stopped]):
        return Reading(f"The stop is NOT acknowledged by {listed(missing)}.", "bad")
    if stopped:
        return Reading(
            "Stopping: still braking." if moving else "Stopped: all at rest.", "doubtful"
        )
    if not heard:
        return Reading("No agent is heard.", "bad")
    if (time is None or time < 0) and len(heard) == len(names):
        when = "it has no start yet" if time is None else f"it begins in {-time:.0f} s"
        return Reading(f"Getting ready for the run: {when}.", "doubtful")
    driving = sum(beat.mode == "driving" for beat in heard.values()) if time and time > 0 else 0
    if driving == len(names):
        return Reading(f"{driving} of {driving} driving.", "good")
    if silent := [name for name in names if name not in heard]:
        return Reading(f"{driving} of {len(names)} driving. Not heard: {listed(silent)}.", "bad")
    return Reading(f"{driving} of {len(names)} driving.", "doubtful")


def _points(points: Array) -> object:
    """With three coordinates each."""
    padding = np.zeros((*points.shape[:-1], 3 - points.shape[-1]))
    return np.concatenate([points, padding], axis=-1).round(4).tolist()
