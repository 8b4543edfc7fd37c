"""A sensor that the user's class reads. Whatever that does wrong is only a missing sample."""

import contextlib
import queue
import threading
from concurrent.futures import Future

from covey.common.arrays import Array
from covey.common.code import describe_failure, load_object
from covey.common.errors import InputError
from covey.scenario import Scenario

_PATIENCE_S_MIN = 2.0


def sensor_class(scenario: Scenario) -> type:
    if not (scenario.sensing and scenario.sensing.sensor):
        real = "`topic` or `sensor`" if scenario.hardware else "[[density]] or `sensor`"
        raise scenario.refusal("sensing", f"has nothing to sample here; add {real}")
    kind = load_object(source := scenario.sensing.sensor.source, scenario.source.parent)
    if not (isinstance(kind, type) and callable(getattr(kind, "read", None))):
        raise InputError(f"{source} is no sensor; give a class with a method read(position, time)")
    return kind


class OwnSensor:
    def __init__(self, scenario: Scenario, index: int) -> None:
        kind = sensor_class(scenario)
        assert scenario.sensing and scenario.sensing.sensor
        spec = scenario.sensing.sensor
        self._patience_s = max(scenario.sensing.every, _PATIENCE_S_MIN)
        self._reading: Future[float | str] | None = None
        self._asked: queue.SimpleQueue[tuple[Array, float, Future[float | str]]] = (
            queue.SimpleQueue()
        )
        try:
            self._sensor = kind(scenario.names[index], **spec.parameters)
        except Exception as error:  # noqa: BLE001 - the user's code may raise anything
            raise InputError(
                f"{spec.source} cannot be made with the agent's name and parameters = "
                f"{spec.parameters}: {describe_failure(error)}"
            ) from None
        threading.Thread(target=self._work, name="own sensor", daemon=True).start()

    def read(self, position: Array, time: float) -> float | str:
        """It gives up on a call that hangs, which would otherwise stop virtual time for good."""
        if self._reading is None or self._reading.done():
            self._reading = Future()
            self._asked.put((position, time, self._reading))
            with contextlib.suppress(TimeoutError):
                return self._reading.result(self._patience_s)
        return "it has not answered within sensing.every"

    def _work(self) -> None:
        while asked := self._asked.get():
            asked[2].set_result(self._read(*asked[:2]))

    def _read(self, position: Array, time: float) -> float | str:
        try:
            value = self._sensor.read(position.copy(), time)
            return "it gives None" if value is None else float(value)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - as above
            return f"it raised {describe_failure(error)}"
