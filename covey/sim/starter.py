"""Plays the operator of a rehearsal, who arms the fleet once, and notes when the run begins.

Nothing that a real car or camera sends holds the fleet's time. So the fault harness and the trace
learn it from a file, which the agents' cores never read.
"""

import contextlib
import math
import time
from pathlib import Path

import zmq

from covey.protocol.network.addresses import Station
from covey.protocol.network.transport import Network, drain
from covey.protocol.wire.codec import OPERATOR_TOPIC, decode, encode
from covey.protocol.wire.messages import (
    EmergencyStop,
    Heartbeat,
    Hold,
    SetEmergencyStop,
    cause_of_hold,
)


class RunClock:
    def __init__(self, private: Path) -> None:
        self._file = private / "epoch"
        self.epoch: float | None = None

    def start(self, epoch: float) -> None:
        draft = self._file.with_suffix(".part")
        draft.write_text(repr(epoch))
        draft.replace(self._file)

    def time(self, now: float | None = None) -> float:
        """Seconds since the run began, at this `time.monotonic()`."""
        if self.epoch is None:
            with contextlib.suppress(FileNotFoundError):
                self.epoch = float(self._file.read_text())
        now = time.monotonic() if now is None else now
        return -math.inf if self.epoch is None else now - self.epoch


class Starter:
    def __init__(self, network: Network, agents: list[Station], private: Path) -> None:
        self._outlets = [
            network.connect(zmq.SUB, agent.outlet, topics=[OPERATOR_TOPIC]) for agent in agents
        ]
        self._inlets = [network.connect(zmq.PUB, agent.inlet) for agent in agents]
        self._clock = RunClock(private)
        self._latest: dict[int, Heartbeat] = {}
        self._holds: dict[int, Hold] = {}
        self._arming = False

    def time(self) -> float:
        """Arm the fleet once it is ready, and return the seconds since the run began."""
        if self._outlets:
            self._listen()
        return self._clock.time()

    def _listen(self) -> None:
        for index, outlet in enumerate(self._outlets):
            for data in drain(outlet):
                if isinstance(message := decode(data), Heartbeat):
                    self._latest[index] = message
                elif isinstance(message, Hold):
                    self._holds[index] = message
        beats = list(self._latest.values())
        if len(beats) < len(self._outlets):
            return
        self._arming |= all(
            cause_of_hold(beat, self._holds.get(beat.sender)) == "unarmed" for beat in beats
        )
        if self._arming:
            for inlet in self._inlets:  # The lowest serial there is: any real stop outranks it.
                inlet.send(encode(SetEmergencyStop(latch=EmergencyStop(1, False))))
        if all(beat.shift is not None and beat.latch.serial for beat in beats):
            self._clock.start(-(beats[0].shift or 0.0))  # All share this computer's clock.
            while self._outlets:
                self._outlets.pop().close()
