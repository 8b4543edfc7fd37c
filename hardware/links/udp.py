"""A plain link for any car: one JSON object in each UDP datagram, and any answer."""

import contextlib
import json
import math
import time

from covey.hardware.links.command import Command
from covey.hardware.links.radio import UNHEARD_S, Status, drain, udp_socket
from covey.scenario.devices import UdpLink


class UdpRadio:
    def __init__(self, spec: UdpLink, extras: tuple[str, ...] = ()) -> None:
        """`extras` are the fields of a `Command` to send beyond a car's three."""
        self._address, self._extras = spec.address, extras
        self._socket = udp_socket(spec.address, listen=False)
        self._sequence = 0
        self._heard = -math.inf
        self._told: Status = {}

    def send(self, command: Command) -> None:
        self._listen()
        self._sequence += 1
        fields = command._asdict() | {name: getattr(command, name) for name in self._extras}
        message = json.dumps({"sequence": self._sequence, **fields}, allow_nan=False)
        with contextlib.suppress(OSError):  # The car's silence reports it.
            self._socket.send(message.encode())

    def status(self) -> Status:
        self._listen()
        if time.monotonic() - self._heard < UNHEARD_S:
            return {"heard": True, **self._told}
        return {"heard": False, "trouble": f"the car at {self._address} does not answer; start it"}

    def close(self) -> None:
        self._socket.close()

    def _listen(self) -> None:
        for datagram, _ in drain(self._socket):
            self._heard, self._told = time.monotonic(), {}
            with contextlib.suppress(ValueError, RecursionError):
                if isinstance(answer := json.loads(datagram), dict):
                    self._told = {
                        key: answer[key] for key in ("battery", "trouble") if key in answer
                    }
