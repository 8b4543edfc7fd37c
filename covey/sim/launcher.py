"""A simulation in real time: a process for the world, and for each agent and its guardian."""

import contextlib
import dataclasses
import math
import os
import signal
import time
from collections import deque

import zmq

from covey.agent.runtime.setup import AgentSetup
from covey.checks.instructions import schedule_of
from covey.common.errors import RunError
from covey.hardware.emulators.staging import Rehearsal, without_hardware
from covey.operate.line import NetworkLine
from covey.operate.running import LiveFleet, announced
from covey.protocol.log.files import index_log
from covey.protocol.network.addresses import AddressBook
from covey.protocol.network.transport import Network, drain
from covey.protocol.wire.codec import decode
from covey.protocol.wire.messages import Poses
from covey.results.folder import RunFolder
from covey.scenario import Scenario
from covey.sim.faults.signals import Action, absent_at_first, timetable
from covey.sim.programs import AGENT, RADIO_GUARDIAN, RIG, WORLD
from covey.sim.programs.world import WorldSetup
from covey.sim.starter import Starter
from covey.system.spawn import GUARDIAN, Child, end, spawn

_STEP_S_MIN, _STEP_S_MAX, _FRAMES_MAX = 0.005, 0.1, 1000
_START_PATIENCE_S = 60.0
_START_PATIENCE_S_PER_AGENT = 5.0


class ProcessFleet:
    """It starts the processes and injects signals. It has no part in what the agents decide."""

    def __init__(self, scenario: Scenario, folder: RunFolder, endless: bool = False) -> None:
        if not isinstance(scenario.hardware, Rehearsal):
            scenario = without_hardware(scenario)  # A simulation never reaches a real car.
        self._scenario, self._folder = scenario, folder
        self._signals = deque(timetable(scenario))
        self._schedule = deque(schedule_of(scenario))
        self._time = -math.inf
        self._agents: dict[int, Child] = {}
        self._guardians: dict[int, Child] = {}
        patience = _START_PATIENCE_S + _START_PATIENCE_S_PER_AGENT * len(scenario.agents)
        self._start_by = time.monotonic() + patience
        with contextlib.ExitStack() as stack:
            private = stack.enter_context(announced(folder.path))
            addresses = AddressBook.local(scenario, private)
            self.live = LiveFleet(scenario, addresses, folder.path)
            assert addresses.world is not None
            network = stack.enter_context(contextlib.closing(Network(None)))
            self._poses = network.connect(zmq.SUB, addresses.world.outlet)
            present = sorted(set(range(len(scenario.agents))) - absent_at_first(scenario))
            stations = [addresses.agents[index] for index in present]
            self._starter = Starter(network, stations, private) if scenario.hardware else None
            self._setup = AgentSetup(scenario, 0, addresses, private, parent=os.getpid())

            # Ended in reverse: agents, then guardians once they have braked, then the world.
            world = WorldSetup(scenario, addresses, folder.trace_file, endless)
            self._world = (
                spawn(RIG, "rig", (world, private, os.getpid()))
                if scenario.hardware
                else spawn(WORLD, "world", (world, os.getpid()))
            )
            stack.callback(self._index_logs)
            stack.callback(end, [self._world])
            stack.callback(end, self._guardians.values(), 5.0 + 500 * scenario.tracker.dt)
            stack.callback(end, self._agents.values())
            for index in present:
                self._start(index, frozenset(present))
            if self._schedule:
                self._operator = stack.enter_context(contextlib.closing(NetworkLine(self.live)))
            self._cleanup = stack.pop_all()

    def time(self) -> float:
        """Seconds since the run began."""
        return self._time

    def step(self) -> bool:
        """Wait a moment, and send the signals that are due. Return whether there is more to do."""
        due_s = self._signals[0].time - self._time if self._signals else math.inf
        time.sleep(min(max(due_s, _STEP_S_MIN), _STEP_S_MAX))
        if self._starter:
            self._time = self._starter.time()
        for data in drain(self._poses, _FRAMES_MAX)[-1:]:
            if isinstance(poses := decode(data), Poses) and poses.time is not None:
                self._time = poses.time
        while self._signals and self._signals[0].time <= self._time:
            self._signal(*self._signals.popleft()[1:])
        while self._schedule and self._schedule[0][0] <= self._time:
            self._operator.say(self._schedule.popleft()[1].entry, patience=0.0)
        if self._world.poll() is not None:
            raise RunError("the simulated world has ended unexpectedly")
        if self._time == -math.inf:
            self._watch_start()
        return self._time <= self._scenario.ticks * self._scenario.tracker.dt

    def close(self) -> None:
        self._cleanup.close()

    def _index_logs(self) -> None:
        """An agent that was killed has left its log without an index."""
        for name in self._scenario.names:
            for log in self._folder.logs(name):
                index_log(log)

    def _watch_start(self) -> None:
        for index, child in (*self._agents.items(), *self._guardians.items()):
            if child.poll() is not None:
                raise RunError(f"{self._scenario.names[index]} ended before the run began")
        if time.monotonic() > self._start_by:
            raise RunError("the agents never agreed on a start; their logs say whom they awaited")

    def _start(self, index: int, expected: frozenset[int] = frozenset()) -> None:
        name = self._scenario.names[index]
        log = self._folder.next_log(name)
        stop_file = self._setup.private / f"stop-{index}.json"  # It lasts as long as the run.
        setup = dataclasses.replace(
            self._setup, index=index, log=log, stop_file=stop_file, expected=expected
        )
        has_radio_fault = any(f.kind == "radio" and f.agent == name for f in self._scenario.faults)
        guardian = RADIO_GUARDIAN if has_radio_fault else GUARDIAN
        for program, children in ((guardian, self._guardians), (AGENT, self._agents)):
            if index not in children or children[index].poll() is not None:
                children[index] = spawn(program, name, setup)

    def _signal(self, action: Action, index: int) -> None:
        child = (self._guardians if action == "kill guardian" else self._agents).get(index)
        if action == "start":
            self._start(index)
        elif child is None:
            return  # It has not been started yet.
        elif action in ("freeze", "thaw"):
            child.send_signal(signal.SIGSTOP if action == "freeze" else signal.SIGCONT)
        else:
            child.kill()
            child.wait()
