"""A guardian of a simulated run: the ordinary process, behind a faulty radio."""

import time
from collections.abc import Sequence

from covey.agent.guardian.process import run_guardian
from covey.hardware.interfaces import CarLink
from covey.sim.faults.radio import LossyRadio
from covey.system.spawn import child_setup, hurry, interruption


class _FaultyLink:
    """A delay holds the guardian up, which is the same to the vehicle as a slow radio."""

    def __init__(self, link: CarLink, radio: LossyRadio) -> None:
        self._link, self._radio = link, radio

    def send(
        self, inputs: Sequence[float], state: Sequence[float], fleet_time: float, heading: float, /
    ) -> None:
        if (delay_s := self._radio.delay(time.monotonic(), fleet_time)) is not None:
            time.sleep(delay_s)
            self._link.send(inputs, state, fleet_time + delay_s, heading)

    def status(self) -> dict[str, float | str | bool]:
        return self._link.status()

    def close(self) -> None:
        self._link.close()


if __name__ == "__main__":
    hurry()
    with interruption() as ending, child_setup() as setup:
        radio = LossyRadio(setup.scenario, setup.index)
        run_guardian(setup, ending, lambda link: _FaultyLink(link, radio))
