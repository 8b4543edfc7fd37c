"""Whether the survivors have got back to covering, judged over a window after the last fault.

1. Each drives and plans, on the same fleet time as the others, and its walls are recent ones.
2. Each moves, unless it is already near the centroid of its cell.
3. Their cost is near their ideal, or as near as they come in a run without faults.

A real car rightly waits for an operator after a long fault. Only the first point is then judged,
and only for the others. So it is if a goal or a zone is left standing. Dead vehicles can put the
other two out of reach. That is excused if a survivor still says so when the run's time is up, and
if each that stands does.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from covey.agent.reasons import Reason
from covey.coordinator.demand import build_density
from covey.models import Vehicle
from covey.protocol.log.records import EventRecord, Record, SolveRecord, TickRecord
from covey.scenario import Scenario
from covey.sim.faults.signals import survivors
from covey.sim.harness.recording import Recording
from covey.sim.harness.window import Window, window_of
from covey.sim.virtual import RESTART_S

COST_OVER_IDEAL_MAX = 1.3
COST_OVER_FAULTLESS_MAX = 1.25
_CHECKS_PER_WINDOW = 4
_FALLING = 0.95  # From one check of the cost to the next.
_WINDING = 2  # How much longer a way may be among obstacles.
_LONE_WAIT_LEASES = 4  # How long an agent that is outnumbered waits before it gives a peer up.
_DOUBLINGS_MAX = 3  # That wait doubles whenever a peer that was given up moves again.


def faults_end(scenario: Scenario) -> float:
    """Or the end of the instructions or the people, if that is later."""
    ends = [fault.until or fault.at for fault in scenario.faults]
    return max(*ends, *(each.at for each in scenario.instructions), scenario.tracks().end, 0.0)


def window_ticks(scenario: Scenario) -> int:
    """A whole plan, so that one made during the faults has been driven to its end."""
    return max(scenario.planner.horizon, 3 * scenario.planner.every)


def recovery_time(scenario: Scenario, vehicles: list[Vehicle]) -> float:
    """A generous bound: a restart, the longest wait for a peer, a long way to drive, and rounds."""
    wait_s = _LONE_WAIT_LEASES * (scenario.safety.lease + max(v.stopping_time_s for v in vehicles))
    if len(survivors(scenario)) < len(vehicles):
        wait_s *= 2 ** min(len(scenario.faults) - 1, _DOUBLINGS_MAX)
    across_m = math.hypot(*np.ptp(scenario.arena.outline(), axis=0))
    across_m *= 1 if scenario.arena.is_plain else _WINDING
    crossing_s = across_m / min(vehicle.model.speed_max for vehicle in vehicles)
    return RESTART_S + wait_s + 2 * crossing_s + 8 * window_ticks(scenario) * scenario.tracker.dt


class _Driven(NamedTuple):
    time: float
    fleet_ahead_s: float
    """The fleet's time less the world's. They part when all restart, or all clocks are stepped."""


class _Log:
    """What one agent has been doing, on the world's clock."""

    def __init__(self, ticks: int) -> None:
        self.driven: deque[_Driven] = deque(maxlen=ticks)
        self.planned_at = -math.inf
        self.walls_since: dict[str, float] = {}
        self.awaits_operator = False
        self.stall = ""

    def record(self, record: Record, time: float) -> None:
        if isinstance(record, SolveRecord) and record.outcome in ("improved", "no better"):
            self.planned_at = time
        elif isinstance(record, EventRecord) and record.kind == "status":
            self.awaits_operator = record.reason == Reason.UNARMED.code
            self.stall = record.text if record.reason == Reason.STALLED.code else ""
        elif isinstance(record, TickRecord) and record.mode == "driving":
            self.driven.append(_Driven(time, record.time - time))
            self.walls_since = {wall: self.walls_since.get(wall, time) for wall in record.obeyed}


class Recovery:
    def __init__(self, scenario: Scenario, judge_cost: bool = True) -> None:
        self._judge_cost = judge_cost
        self._scenario, self._dt = scenario, scenario.tracker.dt
        self._window, self._density = window_ticks(scenario), build_density(scenario)
        self._logs = [_Log(self._window) for _ in scenario.agents]
        self._faultless: Recording | None = None
        self._checked_at, self._costly_ratios = 0, list[float]()
        self.complaint: str | None = "the run ended too soon after its faults to show a recovery"
        """None once the fleet has recovered."""
        self.excuse = ""
        """Or once it has said why it cannot."""

    def record(self, index: int, record: Record, world_time: float) -> None:
        self._logs[index].record(record, world_time)

    def check(self, run: Recording, scenario: Scenario) -> None:
        """Call at each tick once `scenario` holds every fault of the run."""
        ticks = len(run.states)
        first, ended_s = ticks - self._window, faults_end(scenario)
        too_soon = ticks < self._checked_at + self._window / _CHECKS_PER_WINDOW
        if too_soon or first * self._dt < ended_s:
            return
        self._checked_at, alive = ticks, survivors(scenario)
        walls_after_s = max(ended_s, (first - self._window) * self._dt)
        armed = [agent for agent in alive if not self._logs[agent].awaits_operator]
        self.complaint = self._log_complaint(armed, first * self._dt, walls_after_s)
        if alive and armed == alive and not self.complaint and not run.driver.directives.any_stands:
            ahead_s = self._logs[alive[0]].driven[-1].fleet_ahead_s
            window = window_of(
                self._scenario, self._density, run, self._ticks(first), alive, ahead_s
            )
            self.complaint = self._blame(idlers := window.idlers(), "never moved again")
            if self._judge_cost and not self.complaint:
                self.complaint = self._cost_complaint(window, alive, first, ahead_s)
            stalled = [agent for agent in alive if self._logs[agent].stall]
            has_dead = len(alive) < len(self._logs)
            is_explained = stalled and set(idlers) <= set(stalled) and has_dead
            if self.complaint and is_explained and self._is_ending(first):
                name, stall = scenario.names[stalled[0]], self._logs[stalled[0]].stall
                self.complaint, self.excuse = None, f"{name} is {stall}"

    def close(self) -> None:
        if self._faultless:
            self._faultless.driver.close()

    def _blame(self, agents: list[int], text: str) -> str | None:
        names = ", ".join(self._scenario.agents[agent].name for agent in agents)
        return f"{names} {text}" if agents else None

    def _log_complaint(self, alive: list[int], since_s: float, walls_after_s: float) -> str | None:
        logs = {agent: self._logs[agent] for agent in alive}
        driven = {a: [tick for tick in logs[a].driven if tick.time >= since_s] for a in alive}
        standing = [agent for agent in alive if len(driven[agent]) < self._window / 2]
        planless = [agent for agent in alive if logs[agent].planned_at < since_s]
        walled = [
            agent
            for agent in alive
            if any(since < walls_after_s for since in logs[agent].walls_since.values())
        ]
        aheads = [tick.fleet_ahead_s for ticks in driven.values() for tick in ticks]
        out_of_step = bool(aheads) and max(aheads) - min(aheads) > 2 * self._dt
        return (
            self._blame(standing, "never got back to driving")
            or self._blame(planless, "never got back to planning")
            or self._blame(walled, "never got new walls")
            or ("the agents never agreed on the time again" if out_of_step else None)
        )

    def _cost_complaint(
        self, window: Window, alive: list[int], first: int, ahead_s: float
    ) -> str | None:
        ratio = window.cost_over_ideal()
        if ratio <= COST_OVER_IDEAL_MAX:
            return None
        text = f"the cost stayed at {ratio:.2f} times the survivors' ideal"
        self._costly_ratios.append(ratio)
        if self._may_be_on_its_way() and not self._is_ending(first):
            return text  # A second run doubles the work, so it waits until the cost has settled.
        same_demand = first + round(ahead_s / self._dt)
        usual = self._faultless_ratio(
            alive, same_demand if first / 2 < same_demand < first else first
        )
        if ratio <= COST_OVER_FAULTLESS_MAX * usual:
            return None
        return f"{text}, against {usual:.2f} without faults"

    def _is_ending(self, first: int) -> bool:
        return first + 2 * self._window >= self._scenario.ticks

    def _may_be_on_its_way(self) -> bool:
        ratios = self._costly_ratios
        return len(ratios) <= 2 * _CHECKS_PER_WINDOW or ratios[-1] < _FALLING * ratios[-2]

    def _faultless_ratio(self, alive: list[int], first: int) -> float:
        """The dead are left out altogether, so that mishandling them cannot lower the bar."""
        agents = tuple(self._scenario.agents[agent] for agent in alive)
        scenario = self._scenario.model_copy(
            update={"agents": agents, "faults": (), "instructions": (), "people": None}
        )
        run = self._faultless = self._faultless or Recording(scenario)
        while len(run.states) < first + self._window and run.driver.step():
            pass
        everyone = list(range(len(alive)))
        window = window_of(scenario, self._density, run, self._ticks(first), everyone, 0.0)
        return window.cost_over_ideal()

    def _ticks(self, first: int) -> range:
        return range(first, first + self._window)
