"""How a `Fleet` reaches a simulation that its own program has started."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import InputError, RunError
from covey.coordinator.consensus.directives import Directives
from covey.hardware.interfaces.people import PeopleReport
from covey.models import build_vehicles
from covey.operate.dispatch import Dispatch, Status
from covey.operate.line import NetworkLine
from covey.operate.operator import demand_message
from covey.protocol.log.records import Record, StartRecord, TickRecord
from covey.protocol.wire.messages import EmergencyStop, Goal, SetDemand, SetEmergencyStop, Zone
from covey.scenario import Scenario
from covey.scenario.densities import LiveTerm
from covey.sim.launcher import ProcessFleet
from covey.sim.virtual import VirtualFleet

_OVER = "this run is over; its result is `fleet.result`"


class VirtualLine:
    """To the virtual driver, which is asked for heartbeats only when they are wanted."""

    def __init__(self, scenario: Scenario, owns_time: bool) -> None:
        self._names, self._dt, self._owns_time = scenario.names, scenario.tracker.dt, owns_time
        self._vehicles, self._dispatch, self._time = build_vehicles(scenario), Dispatch(), math.nan
        self._positions = np.full((len(scenario.agents), scenario.arena.dimension), np.nan)
        self._demand: SetDemand | None = None
        self._undelivered, self._owed_ticks, self._closed_at = False, 0.0, 0.0
        self._driver: VirtualFleet | None = None

    def attach(self, driver: VirtualFleet) -> None:
        self._driver, self._dispatch.held = driver, driver.directives

    def close(self) -> None:
        if self._driver:
            self._listen()
            self._closed_at, self._driver = self.clock(), None

    def time(self) -> float:
        return self._time

    def clock(self) -> float:
        return self._driver.now if self._driver else self._closed_at

    def positions(self) -> Array:
        return self._positions.copy()

    def status(self) -> list[Status]:
        self._listen()
        return [self._dispatch.status(i, v, self.clock()) for i, v in enumerate(self._vehicles)]

    def held(self) -> Directives:
        return self._dispatch.held

    def run_for(self, seconds: float) -> None:
        if not self._owns_time:
            raise InputError("run_for is for covey.start; in covey.run time passes by itself")
        self._owed_ticks += seconds / self._dt
        while self._owed_ticks > 1 - 1e-6:
            self._owed_ticks -= 1
            self.deliver()
            self._running().step()

    def set_demand(self, terms: Sequence[LiveTerm]) -> None:
        self._demand = demand_message(self._demand.serial + 1 if self._demand else 1, terms)
        self._undelivered = True

    def set_people(self, report: PeopleReport) -> None:
        self._running().show_people(report)

    def say(self, entry: Goal | Zone) -> list[str]:
        self._running().say(entry)
        return self._untold()

    def set_stop(self, stopped: bool) -> list[str]:
        held = (each.core.latch.serial for each in self._running().responsive().values())
        latch = EmergencyStop(max(held, default=0) + 1, stopped)
        self._running().instruct(SetEmergencyStop(latch=latch))
        return self._untold()

    def _untold(self) -> list[str]:
        told = self._running().responsive()
        return [name for index, name in enumerate(self._names) if index not in told]

    def hear(self, index: int, record: Record) -> None:
        if isinstance(record, TickRecord):
            self._time, self._positions[index] = np.fmax(self._time, record.time), record.position
        self._undelivered |= isinstance(record, StartRecord)

    def deliver(self) -> None:
        if self._demand and self._undelivered:
            self._undelivered = False
            self._running().instruct(self._demand)

    def _listen(self) -> None:
        for message in self._driver.reports() if self._driver else ():
            self._dispatch.hear(message, self.clock())

    def _running(self) -> VirtualFleet:
        if self._driver is None:
            raise RunError(_OVER)
        return self._driver


class SteppedLine(NetworkLine):
    """To a simulation in real time. A thread minds its processes, whatever the caller does."""

    def __init__(self, driver: ProcessFleet) -> None:
        super().__init__(driver.live)
        self._ending, self._failure = threading.Event(), RunError(_OVER)
        self._minder = threading.Thread(target=self._mind, args=[driver], daemon=True)
        self._minder.start()

    def run_for(self, seconds: float) -> None:
        if self._ending.wait(seconds):
            raise self._failure

    def close(self) -> None:
        self._ending.set()
        self._minder.join()
        super().close()

    def _mind(self, driver: ProcessFleet) -> None:
        try:
            while not self._ending.is_set():
                driver.step()
        except RunError as error:
            self._failure = error
        finally:
            self._ending.set()
