"""What every car link does, whichever radio it ends in."""

import contextlib
from collections.abc import Sequence
from time import sleep

from covey.common.code import describe_failure
from covey.hardware.links.command import Command
from covey.hardware.links.drive import Drive
from covey.hardware.links.radio import Radio, Status
from covey.hardware.links.speeds import SpeedDrive

_FAREWELLS = 5
_BATTERY_SHARE = 0.1  # Of each reading, ten a second. The voltage sags whenever the car speeds up.


class Link:
    def __init__(self, radio: Radio, drive: Drive | SpeedDrive, battery_min: float) -> None:
        self._radio, self._drive, self._battery_min = radio, drive, battery_min
        self._battery: float | None = None
        self._fault: str | None = None
        self._closed = self._is_only_probed = False

    def send(
        self, inputs: Sequence[float], state: Sequence[float], time: float, heading: float = 0.0
    ) -> None:
        command, self._is_only_probed = self._drive.step(inputs, state, heading), False
        if command is None:
            self._fault = "the controller gave a command that is not finite; start covey again"
        self._transmit(command or self._drive.idle)

    def probe(self) -> None:
        """Make the car answer without moving it."""
        if ping := getattr(self._radio, "ping", None):
            self._is_only_probed = True
            ping()
        else:
            self._transmit(self._drive.idle)

    @property
    def patience_s(self) -> float:
        """How long an idle vehicle may take to show itself."""
        return float(getattr(self._radio, "patience_s", 0.0))

    def findings(self) -> Status:
        """The status, and what only a check that has probed the vehicle can tell."""
        status = self.status()
        examine = getattr(self._radio, "examine", None)
        return (examine() | status) if examine else status

    def status(self) -> Status:
        try:
            told = dict(self._radio.status())
        except Exception as error:  # noqa: BLE001
            told = {}
            self._fail(error)
        status: Status = {"heard": bool(told.get("heard", True))}
        if isinstance(round_trip := told.get("round_trip"), float):
            status["round_trip"] = round_trip
        volts = told.get("battery")
        if isinstance(volts, int | float) and 0 < volts < 1e4:
            mean = float(volts) if self._battery is None else self._battery
            self._battery = mean + _BATTERY_SHARE * (volts - mean)
            status["battery"] = round(self._battery, 2)
            if self._battery < self._battery_min:  # Never cleared: volts recover at rest.
                self._fault = f"the battery fell under {self._battery_min:g} V; charge it"
        silent = None if status["heard"] else "the car is silent; switch it on"
        if trouble := self._fault or told.get("trouble") or silent:
            status["trouble"] = "".join(filter(str.isprintable, str(trouble)))[:300]
        return status

    def close(self) -> None:
        """The guardian has braked by now. One lost datagram must not leave the motor running."""
        if self._closed:
            return
        self._closed = True
        # A check must not stop a robot that somebody else is driving.
        for _ in range(0 if self._is_only_probed else _FAREWELLS):
            with contextlib.suppress(Exception):
                self._radio.send(self._drive.idle)
            sleep(0.005)
        self._radio.close()

    def _transmit(self, command: Command) -> None:
        try:
            self._radio.send(command)
        except Exception as error:  # noqa: BLE001 (The guardian must live to send the next.)
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self._fault = f"the link failed ({describe_failure(error)}); start covey again"
