"""The pose feed and the car link that lead to a simulated world."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Sequence

import numpy as np
import zmq

from covey.hardware.interfaces import Frame
from covey.hardware.interfaces.timeline import Timeline
from covey.protocol.network.addresses import Station
from covey.protocol.network.connection import host_name
from covey.protocol.network.transport import Network, Subscription, drain, is_local
from covey.protocol.wire.codec import BadMessageError, decode, encode
from covey.protocol.wire.messages import Poses, SimulatedCommand, numbers_in, unpack

_DRIFT_MAX = 1e-3
_BACKLOG_MAX = 1000  # Frames, as after a freeze.


def seen_within(frame: Frame, span_s: float) -> Frame:
    """What an agent knows that has been watching for this long. The world remembers more."""
    if max(frame.ages.tolist()) <= span_s:
        return frame
    known = frame.ages <= span_s
    states, ages = np.where(known[:, None], frame.states, 0.0), np.where(known, frame.ages, np.inf)
    missing = {i: (min(first, span_s), last) for i, (first, last) in frame.missing.items()}
    return Frame(states, ages, missing)


class SimulatedFeed:
    def __init__(self, network: Network, world: Station, vehicles: int, states: int) -> None:
        self._network, self._world = network, world
        self._frame = Frame(np.zeros((vehicles, states)), np.full(vehicles, np.inf))
        self._heard_at = self.framed_at = 0.0
        self._born_at = time.monotonic()
        self._offset = math.inf
        self._epoch: float | None = None
        self._unread: deque[tuple[bytes, float]] = deque(maxlen=4)
        # A world on our own clock needs no times of arrival, so its frames need not wake us.
        self._local = network.connect(zmq.SUB, world.outlet) if is_local(world.outlet) else None

    async def run(self) -> None:
        if self._local:
            await asyncio.Event().wait()
        subscription = Subscription(
            self._network, self._world, lambda data: self._unread.append((data, time.monotonic()))
        )
        try:
            while True:
                await asyncio.sleep(1.0)
                subscription.tend()
        finally:
            subscription.close()

    def frame(self) -> Frame:
        if self._local:
            self._unread += [(data, time.monotonic()) for data in drain(self._local, _BACKLOG_MAX)]
        while self._unread and not self._read(*self._unread.pop()):
            pass
        self._unread.clear()
        return self._frame

    def commanded(self, index: int, timeline: Timeline) -> None:
        """The simulated world measures whole states, so there is nothing to estimate."""

    def heading(self, index: int) -> float:
        return 0.0

    def excuse(self, since: float) -> None:
        """The simulated world's vehicles are never judged by whether they obey."""

    def measurements(self) -> list[list[float]]:
        return []

    def trouble(self) -> str | None:
        silent = time.monotonic() - self._heard_at > 0.5
        return "the simulated world is silent" if silent else None

    def blames_odometry(self) -> bool:
        return False

    def run_time(self) -> float:
        """The world's seconds since the run began. For the fault harness, not for the agent."""
        return -math.inf if self._epoch is None else time.monotonic() - self._epoch

    def _read(self, data: bytes, now: float) -> bool:
        """Return whether it was a frame."""
        try:
            poses = decode(data)
        except BadMessageError:
            return False
        shape = self._frame.states.shape
        sizes = (8 * shape[0] * shape[1], 8 * shape[0])
        if not isinstance(poses, Poses) or (len(poses.states), len(poses.ages)) != sizes:
            return False
        # The quickest frame shows how the clocks relate, so one that was held up counts as old.
        self._offset = min(self._offset + _DRIFT_MAX * (now - self._heard_at), now - poses.sent)
        self.framed_at, self._heard_at = poses.sent + (0.0 if self._local else self._offset), now
        ages = np.array([math.inf if age < 0 else age for age in numbers_in(poses.ages)])
        missing = {index: (seconds, 0.0) for index, seconds in poses.missing}
        states = unpack(poses.states).reshape(shape)
        frame = Frame(states, ages, missing)
        self._frame = seen_within(frame, self.framed_at - self._born_at)
        if poses.time is not None:
            self._epoch = self.framed_at - poses.time
        return True


class SimulatedLink:
    def __init__(self, network: Network, world: Station, index: int) -> None:
        self._index, place = index, (zmq.PUB, world.inlet, world.name)
        self._by_name = network.dial(*place) if host_name(world.inlet) else None
        self._socket = self._by_name.socket if self._by_name else network.connect(*place)

    def send(
        self, inputs: Sequence[float], state: Sequence[float], fleet_time: float, heading: float, /
    ) -> None:
        drive = SimulatedCommand(self._index, fleet_time, (*inputs,), (*state,), time.monotonic())
        if self._by_name:
            self._by_name.tend()
        self._socket.send(encode(drive))

    def status(self) -> dict[str, float | str | bool]:
        return {}

    def close(self) -> None:
        self._socket.close()
