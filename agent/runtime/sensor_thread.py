"""Reads the sensor of the demand, which may block, away from the ticks."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable

from covey.agent.core.sensing import Sample
from covey.hardware.interfaces.sensor import Sensor


class SensorThread:
    """It is a daemon: a sensor that hangs must not delay the exit."""

    def __init__(self, sensor: Sensor, deliver: Callable[[Sample, float | str], None]) -> None:
        self._sensor, self._deliver, self._loop = sensor, deliver, asyncio.get_running_loop()
        self._asked: queue.SimpleQueue[Sample] = queue.SimpleQueue()
        self._is_busy = False
        threading.Thread(target=self._work, name="sensor", daemon=True).start()

    def ask(self, sample: Sample) -> None:
        if self._is_busy:
            self._deliver(sample, "it has not answered within sensing.every")
        else:
            self._is_busy = True
            self._asked.put(sample)

    def _work(self) -> None:
        while sample := self._asked.get():
            try:
                reading = self._sensor.read(sample.place, sample.time)
            except Exception as error:  # noqa: BLE001 - a sensor must never end its agent
                reading = f"it raised {type(error).__name__}"
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._answer, sample, reading)

    def _answer(self, sample: Sample, reading: float | str) -> None:
        self._is_busy = False
        self._deliver(sample, reading)
