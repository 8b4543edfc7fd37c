"""The operator's line to a fleet: it hears what the agents publish, and can instruct them all."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Callable, Sequence
from typing import Self

import zmq

from protocol.addresses import AddressBook
from protocol.codec import MESSAGE_BYTES_MAX, BadMessageError, decode, encode
from protocol.errors import InputError
from protocol.keys import OPERATOR
from protocol.messages import Heartbeat, Latch, Message, PeerMessage, SetDemand, SetLatch
from protocol.scenario.densities import LiveTerm
from protocol.transport import Network, Subscription

REPEAT_S = 0.03
_RECENT_S = 1.0
_FOR_OPERATORS = b"\x93"  # How the codec's frames begin. Those between agents begin otherwise.


def demand_message(serial: int, terms: Sequence[LiveTerm]) -> SetDemand:
    """Refuses terms that do not fit into one message, whatever its serial."""
    try:
        encode(SetDemand(serial=2**62, terms=tuple(terms)))
    except ValueError:
        raise InputError(
            f"live demand: is over the limit of 64 terms or {MESSAGE_BYTES_MAX // 1024} KiB; "
            "send fewer terms, or a coarser grid"
        ) from None
    return SetDemand(serial=serial, terms=tuple(terms))


class Operator:
    """Use it as `async with`. The fleet never waits for it."""

    def __init__(
        self,
        addresses: AddressBook,
        observe: Callable[[PeerMessage], None] = lambda message: None,
    ) -> None:
        self._addresses, self._observe = addresses, observe
        self.latest: dict[int, Heartbeat] = {}
        self.heard_at: dict[int, float] = {}
        self.awaited: list[str] = []
        """Who has yet to acknowledge the present instruction."""
        self.demand: SetDemand | None = None
        """The last that this operator has sent."""
        self._cleanup = contextlib.ExitStack()

    async def __aenter__(self) -> Self:
        network, stations = Network(self._addresses.keys(OPERATOR)), self._addresses.agents
        with contextlib.ExitStack() as stack:
            stack.callback(network.close)
            self._inlets = [network.connect(zmq.PUB, s.inlet, s.name) for s in stations]
            self._outlets = []
            for index, station in enumerate(stations):
                hear = functools.partial(self._hear, index)
                self._outlets.append(Subscription(network, station, hear, [_FOR_OPERATORS]))
                stack.callback(self._outlets[-1].close)
            stack.callback(asyncio.create_task(self._tend()).cancel)
            self._cleanup = stack.pop_all()
        return self

    async def __aexit__(self, *details: object) -> None:
        self._cleanup.close()

    def send(self, message: Message) -> None:
        """Once, to every agent. It may be lost."""
        data = encode(message)
        for inlet in self._inlets:
            inlet.send(data)

    async def insist(
        self, message: Callable[[], Message], taken: Callable[[Heartbeat], bool], patience: float
    ) -> list[str]:
        """Repeat a message until every agent shows that it has it. Return those who never did."""
        deadline = time.monotonic() + patience
        while True:
            self.send(message())
            await asyncio.sleep(REPEAT_S)
            self.awaited = [
                station.name
                for index, station in enumerate(self._addresses.agents)
                if time.monotonic() - self.heard_at.get(index, -_RECENT_S) >= _RECENT_S
                or not taken(self.latest[index])
            ]
            if not self.awaited or time.monotonic() > deadline:
                return self.awaited

    async def set_stop(self, stopped: bool, patience: float) -> list[str]:
        """Stop the fleet, or lift the stop. Return the agents that have not acknowledged it."""
        # The time outranks every earlier order without our having to hear anyone first.
        latch = Latch(time.time_ns() // 1_000_000, stopped)
        if not stopped:
            await asyncio.sleep(_RECENT_S / 2)
            latch = self._outranking(latch)

        def order() -> SetLatch:
            nonlocal latch
            if stopped:  # A stop overrules whatever it meets. A lift yields to a later stop.
                latch = self._outranking(latch)
            return SetLatch(latch=latch)

        def taken(beat: Heartbeat) -> bool:
            return beat.latch.stopped == stopped and beat.latch.serial >= latch.serial

        return await self.insist(order, taken, patience)

    async def set_demand(self, terms: Sequence[LiveTerm], patience: float) -> list[str]:
        """Replace the density. Return the agents that have not acknowledged it.

        For as long as the operator is there, it repeats the density to agents that restart.
        """
        message, deadline = demand_message(0, terms), time.monotonic() + patience
        # Another operator's clock may be ahead of ours, so hear what the fleet holds first.
        while not self.latest and time.monotonic() < deadline:
            await asyncio.sleep(REPEAT_S)
        held = max(self._demand_held(), self.demand.serial if self.demand else 0)
        serial = max(time.time_ns() // 1_000_000, held + 1)
        self.demand = message = message.model_copy(update={"serial": serial})
        left = deadline - time.monotonic()
        return await self.insist(lambda: message, lambda beat: beat.demand >= serial, left)

    def _demand_held(self) -> int:
        return max((beat.demand for beat in self.latest.values()), default=0)

    def _outranking(self, latch: Latch) -> Latch:
        highest = max((beat.latch for beat in self.latest.values()), default=latch)
        return latch._replace(serial=highest.serial + 1) if highest > latch else latch

    def _hear(self, index: int, data: bytes) -> None:
        with contextlib.suppress(BadMessageError):
            message = decode(data)
            if isinstance(message, PeerMessage) and message.sender == index:
                if isinstance(message, Heartbeat):
                    self.latest[index], self.heard_at[index] = message, time.monotonic()
                self._observe(message)

    async def _tend(self) -> None:
        while True:
            await asyncio.sleep(1.0)
            for outlet in self._outlets:
                outlet.tend()
            lowest = min((beat.demand for beat in self.latest.values()), default=0)
            if self.demand and lowest < self.demand.serial >= self._demand_held():
                self.send(self.demand)
