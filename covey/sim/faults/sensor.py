"""The simulated sensor. It reads the true density, with noise and the scenario's faults."""

import math
import random
from collections.abc import Callable

from covey.common.arrays import Array
from covey.coordinator.demand import build_density
from covey.scenario import Scenario
from covey.scenario.faults import SensorFault

_SPIKE_NOISES = 50


class SimulatedSensor:
    def __init__(self, scenario: Scenario, index: int, run_time: Callable[[], float]) -> None:
        assert scenario.sensing
        self._truth, self._noise = build_density(scenario), scenario.sensing.noise
        self._run_time, name = run_time, scenario.names[index]
        self._random = random.Random(f"{scenario.seed} sensor {index} {max(run_time(), 0):.0f}")
        self._faults = [
            f for f in scenario.faults if isinstance(f, SensorFault) and f.agent == name
        ]

    def read(self, position: Array, time: float) -> float | str:
        time, chance = max(self._run_time(), 0.0), self._random.random
        value = self._truth.values(position[None], time).item() + self._random.gauss(0, self._noise)
        for fault in (fault for fault in self._faults if fault.active(time)):
            if chance() < fault.silence:
                return "it is silent, by a fault of the scenario"
            value += fault.offset + (chance() < fault.spikes) * _SPIKE_NOISES * self._noise
            value = math.nan if chance() < fault.nan else value
        return value
