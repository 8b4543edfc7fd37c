"""A Chronos car: protobuf over UDP. The car speaks first, and covey answers from the same port."""

import contextlib
import math
import time
from collections.abc import Callable

from google.protobuf.message import DecodeError

from covey.hardware.links.chronos_schema import Packet
from covey.hardware.links.command import IDLE, Command
from covey.hardware.links.radio import UNHEARD_S, SocketAddress, Status, drain, udp_socket
from covey.scenario.devices import ChronosLink

_HANDOVER_S = 0.1  # The car's port changes after a send error. This is inside its watchdog.
_BEACON_S = 5.5  # Old firmware sends only a beacon, every 5 s, until it gets a command.


def encode(command: Command, legacy: bool) -> bytes:
    if not math.isfinite(command.throttle + command.steering):
        command = IDLE  # The firmware would turn NaN into full power and full lock.
    if legacy:
        packet = Packet(
            control_input={"torque_ref": command.throttle, "steer_ref": command.steering}
        )
    else:
        packet = Packet(reference={"throttle": command.throttle, "angle": command.steering})
    return bytes(packet.SerializeToString())


class ChronosRadio:
    def __init__(self, spec: ChronosLink, clock: Callable[[], float] = time.monotonic) -> None:
        self._spec, self._clock = spec, clock
        self._socket = udp_socket(spec.listen, listen=True)
        self._car: SocketAddress | None = None
        self._heard = -math.inf
        self._rival: SocketAddress | None = None
        self._rival_heard = -math.inf
        self._conflict: str | None = None
        self._battery: float | None = None
        self._pinged = self._round_trip = math.nan
        self.bad_packets = 0
        self.patience_s = _BEACON_S if spec.legacy else 0.0
        self._reports = 0

    def send(self, command: Command) -> None:
        self._listen()
        if self._car:
            self._transmit(encode(command, self._spec.legacy), self._car)

    def ping(self) -> None:
        if self._car:
            self._pinged = self._clock()
            self._transmit(Packet(ping={"should_bounce": True}).SerializeToString(), self._car)
            if self._spec.legacy:
                self.send(IDLE)

    def examine(self) -> Status:
        """Report trouble unless the car has shown that it hears us, by answering a ping.

        Its reports prove nothing, since it sends them anyway. Old firmware reports only once it
        has had a command, so there three reports count too.
        """
        if self._round_trip >= 0 or (self._spec.legacy and self._reports > 2):
            return {}
        return {
            "trouble": f"the car sends to {self._spec.listen}, but answers no ping, so it would "
            "hear no command; check the firewall, and that replies leave from that address"
        }

    def status(self) -> Status:
        self._listen()
        heard = self._clock() - self._heard < UNHEARD_S
        status: Status = {"heard": heard}
        if self._battery is not None:
            status["battery"] = self._battery
        if self._round_trip >= 0:
            status["round_trip"] = self._round_trip
        if self._conflict:
            status["trouble"] = self._conflict
        elif not heard:
            status["trouble"] = (
                f"the car is silent on {self._spec.listen}; switch it on, and check its Wi-Fi "
                "and the address stored in it"
            )
        return status

    def close(self) -> None:
        self._socket.close()

    def _listen(self) -> None:
        now = self._clock()
        for datagram, sender in drain(self._socket):
            try:
                packet = Packet.FromString(datagram)
            except DecodeError:
                packet = Packet()
            if not (packet.HasField("car_state") or packet.HasField("ping")):
                self.bad_packets += 1
                continue
            if packet.ping.should_bounce:
                packet.ping.should_bounce = False
                self._transmit(packet.SerializeToString(), sender)
            elif packet.HasField("ping"):
                self._round_trip = now - self._pinged
            if self._is_the_car(sender, now):
                self._heard = now
                self._reports += packet.HasField("car_state")
                battery = packet.car_state.battery_state
                if battery.HasField("voltage") and math.isfinite(battery.voltage):
                    self._battery = battery.voltage

    def _is_the_car(self, sender: SocketAddress, now: float) -> bool:
        """Follow the car to a new port, but never hand its commands to another car."""
        if self._car is None:
            self._car = sender
        elif sender == self._car:
            if self._rival and now > self._rival_heard:
                self._flag(self._rival)
        elif sender[0] != self._car[0]:
            self._flag(sender)
        elif now - self._heard > _HANDOVER_S and not self._conflict:
            self._car, self._rival = sender, None
        elif self._rival is None:
            self._rival, self._rival_heard = sender, now
        return sender == self._car

    def _flag(self, rival: SocketAddress) -> None:
        assert self._car
        self._conflict = (
            f"two cars send to {self._spec.listen}, from {self._car[0]}:{self._car[1]} and "
            f"{rival[0]}:{rival[1]}; store another port in one, and start covey again"
        )

    def _transmit(self, datagram: bytes, receiver: SocketAddress) -> None:
        with contextlib.suppress(OSError):  # Wi-Fi is down. The car's silence reports that.
            self._socket.sendto(datagram, receiver)
