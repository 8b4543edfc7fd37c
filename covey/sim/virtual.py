"""The virtual driver: a whole fleet in one process, on a seeded network and clock.

It runs the same core, codec, solvers and guardian as the real processes. Only time is modelled,
so one seed gives one trace.
"""

import functools
import heapq
import itertools
import math
import random
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from covey.agent.control.sweep import Ground
from covey.agent.control.tracker import Tracker, build_tracker
from covey.agent.core.agent import AgentCore
from covey.agent.core.effects import Effects
from covey.agent.core.instructions import Standing
from covey.agent.guardian.guardian import Guardian, Step
from covey.agent.planning import PlanResult
from covey.agent.world.people import OPERATOR
from covey.checks.instructions import schedule_of
from covey.common.errors import RunError
from covey.coordinator.consensus.directives import Directives
from covey.hardware.emulators.ideal_plant import Plant
from covey.hardware.emulators.simulated import seen_within
from covey.hardware.interfaces.people import PeopleReport, PeopleTracker
from covey.hardware.interfaces.sensor import Sensor
from covey.models import build_vehicles
from covey.protocol.log.records import HealthRecord, Record, StartRecord
from covey.protocol.wire.codec import BadMessageError, decode, encode, topic_of
from covey.protocol.wire.messages import (
    EmergencyStop,
    Goal,
    GuardianReport,
    Identity,
    Message,
    Order,
    SimulatedCommand,
    Zone,
)
from covey.scenario import Scenario, scenario_to_toml
from covey.scenario.faults import Fault
from covey.scenario.paths import anchored
from covey.sim.faults.hooks import FaultHooks
from covey.sim.faults.radio import LossyRadio
from covey.sim.faults.signals import Action, absent_at_first, timetable
from covey.sim.planners import PlannerPool
from covey.sim.world import Sampler, World

Recorder = Callable[[int, Record], None]
"""Gets an agent's index and each record that it logs."""

# In ticks, so that a run is the same in any units. At 30 Hz they are those of a laptop on a cable.
_LATENCY, _SOLVE_BASE, _SOLVE_PER_WORK, _FRAME, _LAUNCH = 0.015, 0.15, 3.6e-4, 0.06, 3.0
RESTART_S = 1.0
START_PATIENCE_S, _START_PATIENCE_TICKS = 60.0, 600
_BACKLOG_MAX = 1000


class Acceptance(NamedTuple):
    """A guardian has just accepted an order. This is all that decides how it would end."""

    agent: int
    start: float
    ground: Ground | None
    guardian: Guardian
    radio: LossyRadio
    plant: Plant
    now: float
    time: float
    """Since the run began."""


class _Process:
    """One life of one agent."""

    def __init__(self, index: int, core: AgentCore, born_at: float) -> None:
        self.index, self.core, self.born_at = index, core, born_at
        self.frozen = False
        self.busy_until = born_at
        """Within a tick it hears nothing."""
        self.backlog: deque[Callable[[], None]] = deque()
        self.bytes_sent = 0
        self.reported_at = 0.0
        self.told = 0
        """The digest of the goals and zones that the operator last gave it."""
        self.people: PeopleTracker | None = None
        self.sensor: Sensor | None = None


class VirtualFleet:
    def __init__(
        self,
        scenario: Scenario,
        record: Recorder,
        sample: Sampler,
        workers: int = 1,
        audit: Callable[[Acceptance], None] = lambda acceptance: None,
        endless: bool = False,
    ) -> None:
        self._scenario, self._record, self._audit = scenario, record, audit
        self._random = random.Random(f"{scenario.seed} driver")
        self._now, self._dt = 0.0, scenario.tracker.dt
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()
        self._vehicles = build_vehicles(scenario)
        self._indices = range(len(self._vehicles))
        self._world = World(scenario, self._vehicles, sample, self._now)
        self._world.is_endless = endless
        self.directives, self._schedule = Directives(), deque(schedule_of(scenario))
        """The goals and zones that the operator has set, and those that are to come."""
        self._standings = [Standing()] * len(self._vehicles)
        """What each agent has on its disk."""
        self._frame = (-1.0, self._world.frame(self._now))
        self._hooks = [FaultHooks(scenario, index, self.time) for index in self._indices]
        self._guardians: list[Guardian | None] = [None] * len(self._vehicles)
        self._guardian_due = [math.inf] * len(self._vehicles)
        self._radios = [LossyRadio(scenario, index) for index in self._indices]
        self._processes: list[_Process | None] = [None] * len(self._vehicles)
        self._starting: dict[int, float] = {}
        self._frozen_starting: dict[int, list[Callable[[], None]]] = {}
        self._signals = deque(timetable(scenario))
        self._trackers: dict[tuple[str, int], Tracker] = {}
        self._fingerprint = scenario.fingerprint()
        self._toml = scenario_to_toml(anchored(scenario))
        self._planners = PlannerPool(scenario, workers)
        for index in sorted(set(self._indices) - absent_at_first(scenario)):
            self._launch(index, self._random.uniform(0, _LAUNCH * self._dt))

    @property
    def now(self) -> float:
        return self._now

    def time(self) -> float:
        """Seconds since the run began."""
        return self._world.time(self._now)

    def step(self) -> bool:
        """Run for one tick. Return whether there is more to do."""
        until = self._now + self._dt
        while self._schedule and self._schedule[0][0] <= self.time():
            self.directives.say(self._schedule.popleft()[1].entry)
        self._tell_directives()
        while self._events and self._events[0][0] <= until:
            self._now, _, action, arguments = heapq.heappop(self._events)
            while self._signals and self._signals[0].time <= self.time():
                self._signal(*self._signals.popleft()[1:])
            action(*arguments)
        self._now = until
        self._world.record(until)
        patience_s = max(START_PATIENCE_S, _START_PATIENCE_TICKS * self._dt)
        if self._world.epoch is None and until > patience_s:
            said = [f"{self._scenario.names[p.index]}: {p.core.status}" for p in self._alive()]
            raise RunError(f"the agents never agreed on a start ({'; '.join(said)})")
        return not self._world.finished

    def instruct(self, message: Message) -> None:
        """Deliver an operator's message to every agent."""
        data = encode(message)
        for process in self._alive():
            self._run(process, self._instruct, decode(data))

    def say(self, entry: Goal | Zone) -> None:
        self.directives.say(entry)
        self._tell_directives()

    def show_people(self, report: PeopleReport) -> None:
        """As an operator would."""
        for process in self.responsive().values():
            self._see_people(process, OPERATOR, report)

    def reports(self) -> Iterator[Message]:
        """What operators would hear now."""
        for index, process in self.responsive().items():
            yield from (message for message, _ in process.core.report(self._clock(index)))

    def responsive(self) -> dict[int, _Process]:
        return {process.index: process for process in self._alive() if not process.frozen}

    def add_faults(self, faults: Sequence[Fault]) -> None:
        """They must lie ahead. The run then goes as if its scenario had always ended with them."""
        assert all(fault.at > max(self.time(), 0.0) for fault in faults)
        sent = len(timetable(self._scenario)) - len(self._signals)
        faults = (*self._scenario.faults, *faults)
        self._scenario = self._scenario.model_copy(update={"faults": faults})
        self._signals = deque(timetable(self._scenario)[sent:])
        self._world.set_faults(faults)
        for hooks, radio in zip(self._hooks, self._radios, strict=True):
            hooks.set_faults(faults)
            radio.set_faults(faults)

    def close(self) -> None:
        self._planners.close()
        for process in self._alive():
            self._report(process)

    def _tell_directives(self) -> None:
        for process in self.responsive().values() if self.directives.digest else ():
            if process.told != self.directives.digest:
                process.told = self.directives.digest
                for message in self.directives.messages():
                    self._run(process, self._instruct, decode(encode(message)))

    def _see_people(self, process: _Process, source: str, report: PeopleReport | str) -> None:
        self._apply(process, process.core.see_people(source, report, self._clock(process.index)))

    def _alive(self) -> list[_Process]:
        return [process for process in self._processes if process]

    def _after(self, delay: float, action: Callable[..., None], *arguments: Any) -> None:
        self._at(self._now + delay, action, *arguments)

    def _at(self, time: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def _run(self, process: _Process, action: Callable[..., None], *arguments: Any) -> None:
        """Do something in a process, if it still lives, and once it is no longer frozen."""
        if self._processes[process.index] is not process:
            return
        if self._now < process.busy_until:
            self._at(process.busy_until, self._run, process, action, *arguments)
        elif not process.frozen:
            action(process, *arguments)
        elif action != self._receive or len(process.backlog) < _BACKLOG_MAX:
            process.backlog.append(functools.partial(self._run, process, action, *arguments))

    def _clock(self, index: int) -> float:
        return self._now + self._hooks[index].clock_error()

    def _signal(self, action: Action, index: int) -> None:
        process = self._processes[index]
        if action == "kill":
            if process:
                self._standings[index] = process.core.standing
            self._processes[index] = None
            self._starting.pop(index, None)
            self._frozen_starting.pop(index, None)
        elif action == "kill guardian":
            self._guardians[index] = None
        elif action == "start":
            if process is None and index not in self._starting:
                self._launch(index, RESTART_S)
        elif process is not None:
            process.frozen = action == "freeze"
            while process.backlog and not process.frozen:
                process.backlog.popleft()()
        elif action == "thaw":
            for start in self._frozen_starting.pop(index, []):
                start()
        elif index in self._starting:
            self._frozen_starting.setdefault(index, [])

    def _launch(self, index: int, delay: float) -> None:
        self._starting[index] = self._now
        self._after(delay, self._start, index, self._now)

    def _start(self, index: int, launched_at: float) -> None:
        if self._starting.get(index) != launched_at:
            return  # It was killed while it was starting.
        if index in self._frozen_starting:
            self._frozen_starting[index].append(functools.partial(self._start, index, launched_at))
            return
        del self._starting[index]
        scenario, now = self._scenario, self._clock(index)
        kind = (scenario.agents[index].vehicle, scenario.tracker_horizon(index))
        if kind not in self._trackers:
            self._trackers[kind] = build_tracker(scenario, index, self._vehicles[index])
        tracker = self._hooks[index].tracker(self._trackers[kind])
        me = Identity(self._fingerprint, index, self._random.getrandbits(62))
        latch, standing = EmergencyStop(0, False), self._standings[index]
        core = AgentCore(scenario, me, self._vehicles, tracker, latch, now, standing=standing)
        self._processes[index] = process = _Process(index, core, self._now)
        process.people, process.sensor = self._hooks[index].people(), self._hooks[index].sensor()
        if self._guardians[index] is None:
            self._guardians[index] = Guardian(self._dt, scenario.safety.link_gap, self._now)
            self._guardian_due[index] = math.inf
            self._guard(index)
        name, started = scenario.names[index], max(self.time(), 0.0)
        self._record(
            index, StartRecord(time=started, agent=name, scenario=self._toml, tracker=tracker.name)
        )
        self._tick(process)

    def _tick(self, process: _Process) -> None:
        if (
            self._now - self._frame[0] > _FRAME * self._dt
        ):  # Agents that tick together share a frame.
            self._frame = (self._now, self._world.frame(self._now))
        taken_at, frame = self._frame
        core, now, began = process.core, self._clock(process.index), time.perf_counter()
        frame = frame.later(self._now - taken_at)
        if not self._scenario.shares_poses:
            frame = frame.only(process.index)
        if process.people:
            self._see_people(process, process.people.name, process.people.report())
        effects = core.tick(seen_within(frame, self._now - process.born_at), now, self._now)
        communicated = core.communicate(now)
        hooks = self._hooks[process.index]
        took = hooks.stall()
        self._apply(process, effects, 1e3 * (time.perf_counter() - began), took)
        if process.sensor and (sample := core.sample_due()):
            self._apply(process, core.sense(sample, process.sensor.read(sample.place, sample.time)))
        process.busy_until = self._now + took
        self._run(process, self._apply, communicated)
        wait = max(core.next_tick_at - now, took + 3e-5 * self._dt) + hooks.stall()
        self._after(wait, self._run, process, self._tick)
        if self._now - process.reported_at >= 1.0:
            self._report(process)

    def _report(self, process: _Process) -> None:
        process.reported_at, core = self._now, process.core
        at, dropped = max(self.time(), 0.0), dict(core.dropped)
        self._record(
            process.index, HealthRecord(time=at, dropped=dropped, bytes_sent=process.bytes_sent)
        )

    def _apply(
        self, process: _Process, effects: Effects, tick_ms: float = 0.0, took: float = 0.0
    ) -> None:
        """`tick_ms` is measured, and only logged. `took` is modelled."""
        index = process.index
        if order := effects.order:
            process.core.order_sent(order, self._now + took)
            self._world.plants[index].follow(process.core.timeline)
            if (delay := self._hooks[index].passage("orders")) is not None:
                self._after(took + delay, self._order_arrives, index, order, effects.ground)
        for message, receivers in effects.messages:
            if receivers:  # No operator listens here.
                data = encode(message)
                process.bytes_sent += len(receivers) * (len(topic_of(index)) + len(data))
                self._after(_LATENCY * self._dt, self._deliver, index, receivers, data)
        if effects.job:
            wait = self._planners.submit(index, effects.job)
            self._after(_SOLVE_BASE * self._dt, self._run, process, self._collect, wait)
        for record in effects.records:
            self._record(index, record)
        if effects.tick:
            self._record(index, effects.tick(tick_ms=tick_ms))

    def _order_arrives(self, index: int, order: Order, ground: Ground | None) -> None:
        if guardian := self._guardians[index]:
            if guardian.accept(order, self._now):
                radio, plant = self._radios[index], self._world.plant(index, self._now)
                self._audit(
                    Acceptance(
                        index, order.start, ground, guardian, radio, plant, self._now, self.time()
                    )
                )
            self._guard(index)

    def _guard(self, index: int, due: float | None = None) -> None:
        """One turn of a guardian's loop: for an order, or because it was `due`."""
        guardian = self._guardians[index]
        if guardian is None or due not in (None, self._guardian_due[index]):
            return
        is_due = due is not None or self._now >= guardian.next_at
        if is_due and (step := guardian.command(self._now)):
            self._transmit(index, step)
        if guardian.has_news:
            report, delay = guardian.report(self._now), self._hooks[index].passage("reports")
            if (process := self._processes[index]) and delay is not None:
                self._after(delay, self._run, process, self._hear_guardian, report)
        if is_due or guardian.next_at != self._guardian_due[index]:
            self._guardian_due[index] = guardian.next_at
            self._at(guardian.next_at, self._guard, index, guardian.next_at)

    def _hear_guardian(self, process: _Process, report: GuardianReport) -> None:
        process.core.hear_guardian(report)
        self._world.plants[process.index].follow(process.core.timeline)

    def _transmit(self, index: int, step: Step) -> None:
        radio = self._radios[index]
        if (delay := radio.delay(self._now, self.time())) is None:
            return
        radio.under_way.append((self._now + delay, step))
        if delay:
            self._after(delay, self._obey, index)
        else:
            self._obey(index)

    def _obey(self, index: int) -> None:
        inputs, state, at, _ = self._radios[index].under_way.popleft()[1]
        command = SimulatedCommand(vehicle=index, time=at, inputs=tuple(inputs), state=tuple(state))
        self._world.drive(command, self._now)

    def _deliver(self, source: int, receivers: tuple[int, ...], data: bytes) -> None:
        for receiver in receivers:
            if process := self._processes[receiver]:
                for delay, copy in self._hooks[process.index].arrivals(source, data):
                    if delay:
                        self._after(delay, self._run, process, self._receive, source, copy)
                    else:
                        self._run(process, self._receive, source, copy)

    def _receive(self, process: _Process, source: int, data: bytes) -> None:
        try:
            message = decode(data)
        except BadMessageError as error:
            process.core.refuse(error, source)
        else:
            self._apply(process, process.core.receive(message, source, self._clock(process.index)))

    def _instruct(self, process: _Process, message: Message) -> None:
        self._apply(process, process.core.instruct(message, self._clock(process.index)))

    def _collect(self, process: _Process, wait: Callable[[], PlanResult]) -> None:
        delay, result = self._hooks[process.index].solved(wait())
        delay += _SOLVE_PER_WORK * self._dt * result.work * self._random.uniform(0.8, 1.2)
        self._after(delay, self._run, process, self._planned, result)

    def _planned(self, process: _Process, result: PlanResult) -> None:
        self._apply(process, process.core.planned(result, self._clock(process.index)))
