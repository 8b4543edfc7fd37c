"""What a user should know of a run besides whether it was safe, in plain sentences."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from covey.common.arrays import Array
from covey.formats.remarks import counted
from covey.models import Vehicle
from covey.results.conduct import Conduct
from covey.results.coverage import Coverage
from covey.scenario import Scenario
from covey.scenario.faults import (
    AgentFault,
    Delay,
    Fault,
    Kill,
    Mishap,
    Partition,
    PeopleFault,
    Push,
)

_LISTED_MAX = 8
_GOOD, _POOR = 1.1, 1.5  # Cost over ideal.
_MISSED_SHARE_MAX = 0.1
_LATE_PLANS_MAX, _FLAWED_SAMPLES_MAX = 0.1, 0.005
_REST_S = 2.0  # A shorter one at the end may be a brake that would have been released.
_JUST_BEFORE_S = 1.0
_SHUTDOWN_S = 10.0  # After Ctrl-C the world outlasts the agents, while their vehicles brake.


class Review:
    def __init__(
        self,
        scenario: Scenario,
        vehicles: list[Vehicle],
        ticks: range,
        strayed_m: Array,
        conducts: list[Conduct],
        alive: list[bool],
    ) -> None:
        """`strayed_m` is how far each vehicle ever got from where it began."""
        self._scenario, self._vehicles = scenario, vehicles
        self._ticks, self._strayed_m = ticks, strayed_m
        self._conducts = dict(zip(scenario.names, conducts, strict=True))
        self._alive = dict(zip(scenario.names, alive, strict=True))
        self._end_s = round(max(ticks.stop - 1, 0) * scenario.tracker.dt, 9)

    def unchecked(self) -> list[str]:
        """Where a log is missing or ends early, and no fault of the scenario accounts for it."""
        if not self._ticks:
            return []
        silent = [n for n in self._alive if self._ends_early(n) and not self._was_silenced(n)]
        unlogged = [name for name in silent if not self._conducts[name].ticks]
        lost = "commands and the agreement on walls could not be checked"
        lines = [f"There is no log of {listed(unlogged)}, so {lost}."] if unlogged else []
        if ended := [name for name in silent if name not in unlogged]:
            first_s = min(self._conducts[name].last_s for name in ended)
            lines.append(
                f"The log of {listed(ended)} ends early, from {first_s:.1f} s: the agent ended, "
                f"or the disk was full. After that, {lost}."
            )
        if cut := {name: c for name, c in self._conducts.items() if c.lacks_beginning and c.ticks}:
            from_s = max(conduct.spans_s[0][0] for conduct in cut.values())
            lines.append(
                f"The log of {listed([*cut])} lacks its first parts, as it does under "
                f"logs.cap_mb. Until {from_s:.1f} s, {lost}."
            )
        return lines

    def warnings(self, coverage: Coverage) -> list[str]:
        if not self._ticks:
            return []
        return [
            *self._about_vehicles(coverage),
            *self._about_the_floor(),
            *self._about_sensors(),
            *self._about_coverage(coverage),
            *self._about_faults(),
            *self._about_ticks(),
        ]

    def notes(self, coverage: Coverage) -> list[str]:
        notes = [
            f"{name} was sent to {counted(conduct.sendings, 'place')}, and arrived at "
            f"{conduct.arrivals}."
            for name, conduct in self._conducts.items()
            if conduct.sendings
        ][:_LISTED_MAX]
        if any(each.looked_until_s > 2 * self._end_s / 3 for each in self._conducts.values()):
            notes.append("In the last third of the run a vehicle was still looking for demand.")
        if (stopped_s := min(each.stopped_s for each in self._conducts.values())) < math.inf:
            notes.append(f"There was an emergency stop at {stopped_s:.1f} s.")
        if self._was_diverted():
            notes.append(
                "In the last third of the run the fleet had goals, closed zones or people to "
                "mind. The ideal knows nothing of those."
            )
        elif (coverage.over_ideal or 0.0) > _POOR and not self._could_settle():
            notes.append(
                "The run is too short to judge its coverage: the fleet may still be on its way."
            )
        return notes

    def _was_diverted(self) -> bool:
        return any(c.diverted_until_s > 2 * self._end_s / 3 for c in self._conducts.values())

    def _about_the_floor(self) -> Iterator[str]:
        for alarm in [each.alarm for each in self._conducts.values() if each.alarm][:1]:
            yield f"At {alarm.time:.1f} s the fleet {alarm.text}."
        if inside := [name for name, each in self._conducts.items() if each.is_in_a_zone]:
            yield f"The run ends with {listed(inside)} inside a closed zone."
        if stops := max(each.tracker_stops for each in self._conducts.values()):
            yield f"A silent or late tracker of people stopped the fleet {counted(stops, 'time')}."
        for name, conduct in self._conducts.items():
            for word in (conduct.hindered, conduct.goal):
                if word and word.goal and word.hindrance:
                    place = ", ".join(f"{value:.6g}" for value in word.goal)
                    yield f"{name} could not get to [{place}]: {word.hindrance}."

    def _could_settle(self) -> bool:
        """Whether the slowest vehicle could cross the arena before the last third of the run."""
        across_m = math.hypot(*np.ptp(self._scenario.arena.outline(), axis=0))
        crossings_s = (across_m / v.model.speed_max + v.stopping_time_s for v in self._vehicles)
        return 2 * self._end_s / 3 > max(crossings_s)

    def _about_vehicles(self, coverage: Coverage) -> Iterator[str]:
        planner, dt = self._scenario.planner, self._scenario.tracker.dt
        had_time = self._end_s > _REST_S + 2 * planner.every * dt
        had_cause = (coverage.over_ideal or 0.0) > _GOOD and not self._was_diverted()
        strayed_m, unmoved = self._strayed_m, []
        resting: dict[str, list[str]] = {}
        for index, (name, conduct) in enumerate(self._conducts.items()):
            if not self._alive[name]:
                continue
            since_s = math.inf if conduct.resting_since_s is None else conduct.resting_since_s
            if conduct.goal and conduct.goal.hindrance:
                continue
            if conduct.stall:
                yield f"{name} is stalled: {conduct.stall}."
            elif self._end_s - since_s > _REST_S:
                resting.setdefault(conduct.resting_reason, []).append(name)
            elif had_time and had_cause and strayed_m[index] < self._vehicles[index].radius / 4:
                unmoved.append(name)
        for reason, names in list(resting.items())[:_LISTED_MAX]:
            since_s = max(self._conducts[name].resting_since_s or 0.0 for name in names)
            because = f": {reason.rstrip('.')}" if reason else ""
            yield f"{listed(names)} did not drive from {since_s:.1f} s to the end{because}."
        if unmoved:
            yield f"{listed(unmoved)} never moved."

    def _about_sensors(self) -> Iterator[str]:
        if self._scenario.sensing and not any(c.samples["used"] for c in self._conducts.values()):
            yield "No sample could be used, so the fleet has learned nothing."
        flaws = {"nan": "NaN", "spike": "spikes", "silent": "missing"}
        for name, conduct in self._conducts.items():
            counts, total = conduct.samples, conduct.samples.total()
            if total - counts["used"] > _FLAWED_SAMPLES_MAX * total + 3 or conduct.sensor_trouble:
                kinds = [f"{counts[key]} were {word}" for key, word in flaws.items() if counts[key]]
                trouble = f" {conduct.sensor_trouble}." * bool(conduct.sensor_trouble)
                yield f"Of {name}'s {total} samples, {listed(kinds)}, and were left out.{trouble}"

    def _about_coverage(self, coverage: Coverage) -> Iterator[str]:
        if coverage.cost is not None and coverage.over_ideal is None:
            yield "There is no demand in the arena in the last third of the run: nothing to cover."
        if (
            (coverage.over_ideal or 0.0) > _POOR
            and self._could_settle()
            and not self._was_diverted()
        ):
            late = max(conduct.late_plans for conduct in self._conducts.values())
            cause = (
                f"Up to {late:.0%} of an agent's plans came late, so its computer is too slow."
                if late > _LATE_PLANS_MAX
                else "The fleet may be too slow for this demand, hindered, or in need of more time."
            )
            ratio = f"{coverage.over_ideal:.2f}"
            yield f"Coverage is poor: the cost is {ratio} times the ideal. {cause}"

    def _about_faults(self) -> Iterator[str]:
        has_all_logs = not self.unchecked()
        for number, fault in enumerate(self._scenario.faults):
            # One that lies after the scenario's own end is among the doubts about the scenario.
            if fault.at < self._scenario.duration and (why := self._why_never(fault, has_all_logs)):
                yield f"faults[{number}], {fault.kind} at {fault.at:g} s, never happened: {why}."

    def _why_never(self, fault: Fault, has_all_logs: bool) -> str:
        if fault.at > self._end_s:
            return f"the run ended at {self._end_s:.1f} s"
        if isinstance(fault, Mishap) and not fault.probability:
            return "its probability is 0"
        if isinstance(fault, Push | PeopleFault) or not fault.at or not has_all_logs:
            return ""
        begin, end = fault.at - _JUST_BEFORE_S, fault.until or math.inf
        present = [
            name
            for name, conduct in self._conducts.items()
            if conduct.ran_within(begin, end) or conduct.lacks_beginning
        ]
        if isinstance(fault, AgentFault):
            # The cameras and the guardian go on without the agent.
            outlives_it = fault.kind in ("restart", "lost_pose")
            outlives_it |= isinstance(fault, Kill) and fault.guardian
            return "" if outlives_it or fault.agent in present else f"{fault.agent} was not running"
        assert isinstance(fault, Mishap | Delay | Partition)
        links = itertools.permutations(present, 2)
        return "" if any(fault.covers(*link) for link in links) else "no message went that way"

    def _about_ticks(self) -> Iterator[str]:
        if any(isinstance(fault, AgentFault) for fault in self._scenario.faults):
            return  # Many of these make an agent miss ticks.
        missed = sum(conduct.missed_ticks for conduct in self._conducts.values())
        made = sum(conduct.ticks for conduct in self._conducts.values())
        if missed > _MISSED_SHARE_MAX * (missed + made):
            yield (
                f"{missed / (missed + made):.0%} of ticks were missed: the computer is too slow "
                "for this fleet in real time. Raise tracker.dt, or simulate with --fast."
            )
        if slowed := [name for name, conduct in self._conducts.items() if conduct.was_slowed]:
            yield f"{listed(slowed)} drove more slowly at times, since the computer was overloaded."

    def _ends_early(self, name: str) -> bool:
        last_s = self._conducts[name].last_s
        return bool(self._end_s - last_s > (_SHUTDOWN_S if self._alive[name] else _JUST_BEFORE_S))

    def _was_silenced(self, name: str) -> bool:
        return any(
            fault.kind in ("kill", "restart", "freeze", "sleep", "overload", "clock")
            and name in fault.names()
            and fault.at <= self._end_s
            for fault in self._scenario.faults
        )


def listed(names: list[str]) -> str:
    if len(names) > _LISTED_MAX:
        names = [*names[: _LISTED_MAX - 1], f"{len(names) - _LISTED_MAX + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
