"""One connection to the cameras for any number of agents: `covey relay`, and its listeners."""

import asyncio
import contextlib
import itertools
import math
import time
from collections.abc import Callable, Sequence

import zmq

from covey.hardware.sources.capture import (
    SILENCE_S,
    Capture,
    Deliver,
    Pose,
    PoseSource,
    Report,
    SourceError,
)
from covey.protocol.network.addresses import Station
from covey.protocol.network.keys import OPERATOR, WORLD, Keys
from covey.protocol.network.transport import Network, Subscription
from covey.protocol.wire.codec import BadMessageError, decode, encode
from covey.protocol.wire.messages import TEXT_MAX, RelayedCapture
from covey.scenario import Scenario

_POLL_S, _RETRY_S = 0.002, 0.25
_STRANGERS_MAX = 20  # Their names help with a misnamed body, but their poses are not needed.


async def serve_relay(scenario: Scenario, source: PoseSource, say: Callable[[str], None]) -> None:
    """Until cancelled. `say` gets each change in how the cameras are."""
    said, wanted = "", set(source.wanted)

    def send(message: RelayedCapture) -> None:
        nonlocal said
        outlet.send(encode(message))
        if (news := message.trouble or "frames are coming") != said:
            say(said := news)

    def deliver(capture: Capture | Report) -> None:
        assert isinstance(capture, Capture)
        strangers = itertools.islice((n for n in capture.poses if n not in wanted), _STRANGERS_MAX)
        poses = {name[:TEXT_MAX]: None for name in strangers} | {
            name: _numbers(pose) for name, pose in capture.poses.items() if name in wanted
        }
        stamp = math.nan if capture.time is None else capture.time
        stamp = stamp if abs(stamp) < 1e12 else time.monotonic()
        send(RelayedCapture(poses=poses, time=stamp, number=capture.number))

    with contextlib.closing(Network(_keys(scenario, WORLD))) as network:
        outlet = network.bind(zmq.PUB, _station(scenario).outlet, [*scenario.names, OPERATOR])
        while True:
            streaming = asyncio.create_task(source.stream(deliver))
            try:
                while not streaming.done():
                    await asyncio.sleep(_POLL_S)
                    source.poll()
                streaming.result()
            except SourceError as error:
                send(RelayedCapture(trouble=str(error)[:TEXT_MAX]))
            finally:
                streaming.cancel()
                await asyncio.gather(streaming, return_exceptions=True)
            await asyncio.sleep(_RETRY_S)


class RelaySource(PoseSource):
    def __init__(self, scenario: Scenario, wanted: Sequence[str], listener: str) -> None:
        super().__init__(wanted)
        self._station, self._keys = _station(scenario), _keys(scenario, listener)
        self._trouble: str | None = None
        self._heard_at = -math.inf

    async def stream(self, deliver: Deliver) -> None:
        """The subscription mends itself, so this never ends."""
        with contextlib.closing(Network(self._keys)) as network:
            relay = Subscription(network, self._station, lambda data: self._receive(data, deliver))
            with contextlib.closing(relay):
                while True:
                    await asyncio.sleep(SILENCE_S)
                    relay.tend()
                    if time.monotonic() - self._heard_at > 2 * SILENCE_S:
                        where = self._station.outlet.removeprefix("tcp://")
                        why = relay.trouble or "is silent"
                        self._trouble = f"the relay at {where} {why}; run `covey relay` there"

    def doubt(self, body: str) -> str | None:
        return self._trouble

    def _receive(self, data: bytes, deliver: Deliver) -> None:
        try:
            message = decode(data)
        except BadMessageError:
            message = None
        if not isinstance(message, RelayedCapture):
            self.bad_packets += 1
            return
        self._trouble, self._heard_at = message.trouble, time.monotonic()
        if message.trouble is None:
            poses = {
                name: Pose(pose[:3], pose[3:]) if pose else None
                for name, pose in message.poses.items()
            }
            deliver(Capture(poses, message.time, message.number))


def _numbers(pose: Pose | None) -> tuple[float, ...] | None:
    """A quaternion of zeros stands for one that was not measured."""
    if pose is None or not all(abs(value) < 1e12 for value in pose.position):
        return None
    is_turned = all(abs(value) < 1e12 for value in pose.quaternion)
    return tuple(map(float, (*pose.position, *(pose.quaternion if is_turned else (0, 0, 0, 0)))))


def _station(scenario: Scenario) -> Station:
    """The relay's address. The relay uses the name and the key of the simulated world."""
    assert scenario.hardware
    return Station(WORLD, f"tcp://{scenario.hardware.mocap.relay}", "")


def _keys(scenario: Scenario, owner: str) -> Keys | None:
    folder = scenario.network.keys
    is_open = folder is None or (scenario.hardware and scenario.hardware.is_rehearsal)
    return None if is_open else Keys(scenario.source.parent / str(folder), owner)
