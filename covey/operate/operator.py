"""The operator's line to a fleet: it hears what the agents publish, and can instruct them all."""

import asyncio
import contextlib
import functools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Self

import zmq

from covey.common.errors import InputError
from covey.coordinator.consensus.absences import Absences
from covey.hardware.interfaces.people import PeopleReport
from covey.operate.dispatch import Dispatch
from covey.protocol.network.addresses import AddressBook
from covey.protocol.network.connection import Connection
from covey.protocol.network.keys import OPERATOR
from covey.protocol.network.resolver import from_any_thread
from covey.protocol.network.transport import SILENT, Network, Subscription
from covey.protocol.wire.codec import (
    MESSAGE_BYTES_MAX,
    OPERATOR_TOPIC,
    BadMessageError,
    decode,
    encode,
    prefix_of,
)
from covey.protocol.wire.messages import (
    Absence,
    Duty,
    EmergencyStop,
    Goal,
    Heartbeat,
    Hold,
    HoldCause,
    Message,
    PeerMessage,
    SetAbsences,
    SetDemand,
    SetEmergencyStop,
    SetGoals,
    SetZones,
    Zone,
    cause_of_hold,
)
from covey.scenario.densities import LiveTerm

REPEAT_S = 0.03
_RECENT_S = 1.0
_TEND_S = 0.25
_EVERY_HEARTBEAT_AGENTS_MAX = 256
_HEARTBEAT_START = prefix_of(Heartbeat)
_ALWAYS_HEARD = (
    prefix_of(SetAbsences),
    prefix_of(Hold),
    prefix_of(Duty),
    prefix_of(SetGoals),
    prefix_of(SetZones),
)
_OPERATOR_UNLISTED = (
    f"it refuses this operator's key; use the {OPERATOR}.key_secret that belongs to the "
    f"{OPERATOR}.key on its computer"
)


def by_cause(causes: Mapping[str, str]) -> list[str]:
    """A line for each cause, after the names of the agents that share it."""
    names = defaultdict(list)
    for name, cause in causes.items():
        names[cause].append(name)
    return [f"{', '.join(sharing)}: {cause}" for cause, sharing in names.items()]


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
    """Use it as `async with`. The fleet never waits for it, and it waits for no one agent.

    `observe` gets every heartbeat and plan. Without it, or in a very large fleet, heartbeats that
    have piled up are skipped for each agent's newest, so that they do not hold up an instruction.
    """

    def __init__(
        self,
        addresses: AddressBook,
        observe: Callable[[Heartbeat | PeerMessage], None] | None = None,
    ) -> None:
        self._addresses, self._observe = addresses, observe
        self.latest: dict[int, Heartbeat] = {}
        self.heard_at: dict[int, float] = {}
        self.awaited: list[str] = []
        """Who has yet to acknowledge the present instruction."""
        self.demand: SetDemand | None = None
        """The last that this operator has sent."""
        self.absences = Absences()
        """As the agents have told them, once they were asked."""
        self.dispatch = Dispatch()
        self._relays = False
        self.excused: set[int] = set()
        """The agents whose acknowledgement is not waited for."""
        self._absences_of: dict[int, dict[int, int]] = {}
        self._holds: dict[int, Hold] = {}
        self._inlets: list[Connection] = []
        self._outlets: list[Subscription] = []
        self._skips = observe is None or len(addresses.agents) > _EVERY_HEARTBEAT_AGENTS_MAX
        self._undecoded: dict[int, bytes] = {}
        self._cleanup = contextlib.ExitStack()

    async def __aenter__(self) -> Self:
        network = Network(self._addresses.keys(OPERATOR), _OPERATOR_UNLISTED)
        stations = self._addresses.agents
        with contextlib.ExitStack() as stack:
            stack.callback(network.close)
            for index, station in enumerate(stations):  # First, since these carry the stop.
                found = from_any_thread(functools.partial(self._found, index))
                self._inlets.append(network.dial(zmq.PUB, station.inlet, station.name, wake=found))
            for index, station in enumerate(stations):
                handle = functools.partial(self._receive, index)
                self._outlets.append(Subscription(network, station, handle, [OPERATOR_TOPIC]))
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
            inlet.socket.send(data)

    def is_heard(self, index: int) -> bool:
        return time.monotonic() - self.heard_at.get(index, -math.inf) < _RECENT_S

    def hold(self, index: int) -> HoldCause | None:
        """Why this agent does not drive, if it has said so."""
        beat = self.latest.get(index)
        return cause_of_hold(beat, self._holds.get(index)) if beat else None

    def trouble(self, index: int) -> str | None:
        """Why this agent cannot be instructed or heard, in words that follow its name."""
        ways = (self._inlets[index], self._outlets[index])
        heard = self.is_heard(index)
        # A key is the surest cause, and only one of the two connections may have met it yet.
        causes = [way.trouble for way in ways if way.refused]
        causes += [ways[0].trouble] if heard else [ways[0].trouble, ways[1].trouble, SILENT]
        return next(filter(None, causes), None)

    def causes(self, names: Iterable[str]) -> dict[str, str]:
        """Why each of these agents has not acknowledged an instruction."""
        wanted = set(names)
        return {
            station.name: self.trouble(index) or "it is heard, but has not taken the instruction"
            for index, station in enumerate(self._addresses.agents)
            if station.name in wanted
        }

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
                if index not in self.excused
                and not (self.is_heard(index) and taken(self.latest[index]))
            ]
            if not self.awaited or time.monotonic() > deadline:
                return self.awaited

    async def set_stop(self, stopped: bool, patience: float) -> list[str]:
        """Stop the fleet, or lift the stop. Return the agents that have not acknowledged it."""
        # The time outranks every earlier order without our having to hear anyone first.
        latch = EmergencyStop(time.time_ns() // 1_000_000, stopped)
        if not stopped:
            await asyncio.sleep(_RECENT_S / 2)
            latch = self._outranking(latch)

        def order() -> SetEmergencyStop:
            nonlocal latch
            if stopped:  # A stop overrules whatever it meets. A lift yields to a later stop.
                latch = self._outranking(latch)
            return SetEmergencyStop(latch=latch)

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
        held = max(self.demand_held(), self.demand.serial if self.demand else 0)
        serial = max(time.time_ns() // 1_000_000, held + 1)
        self.demand = message = message.model_copy(update={"serial": serial})
        left = deadline - time.monotonic()
        return await self.insist(lambda: message, lambda beat: beat.demand >= serial, left)

    async def set_absent(self, agents: set[int], absent: bool, patience: float) -> list[str]:
        """Return the agents that have not acknowledged it. `absences` then holds the outcome."""
        serial = 0

        def word() -> SetAbsences:
            nonlocal serial
            if not self._absences_of:  # Another operator's clock may be ahead, so ask first.
                return SetAbsences(entries=())
            latest = max((entry.serial for entry in self.absences.entries()), default=0)
            serial = serial or max(time.time_ns() // 1_000_000, latest + 1)
            self.excuse(agents)
            return SetAbsences(entries=tuple(Absence(a, serial, absent) for a in sorted(agents)))

        def taken(beat: Heartbeat) -> bool:
            serials = self._absences_of.get(beat.sender, {})
            return serial > 0 and all(serials.get(agent, 0) >= serial for agent in agents)

        self.excused = set(agents)
        return await self.insist(word, taken, patience)

    async def catch_up(self, patience: float) -> list[str]:
        """Bring our goals and zones and the fleet's into step. Return the agents that lack some.

        It waits only for those that are heard. From then on, any that falls behind is told again.
        """
        deadline, self._relays = time.monotonic() + patience, True
        while self._exchange() and time.monotonic() < deadline:
            await asyncio.sleep(REPEAT_S)
        now = time.monotonic()
        done = set(self.dispatch.heard(now)) - set(self.dispatch.behind(now))
        return [each.name for i, each in enumerate(self._addresses.agents) if i not in done]

    def say(self, entry: Goal | Zone) -> None:
        """`catch_up` first, since another operator's clock may be ahead of ours."""
        self.dispatch.held.say(entry, time.time_ns() // 1_000_000)
        self._relays = True
        self._exchange()

    def set_people(self, report: PeopleReport) -> None:
        """Once. A report that is lost is outdated by the next."""
        for index in self.dispatch.heard(now := time.monotonic()):
            self._inlets[index].socket.send(encode(self.dispatch.people(index, report, now)))

    def excuse(self, agents: Iterable[int]) -> None:
        """Wait for none of these, nor for those known to be absent."""
        self.excused = {*agents, *self.absences.absent}

    def demand_held(self) -> int:
        return max((beat.demand for beat in self.latest.values()), default=0)

    def _outranking(self, latch: EmergencyStop) -> EmergencyStop:
        highest = max((beat.latch for beat in self.latest.values()), default=latch)
        return latch._replace(serial=highest.serial + 1) if highest > latch else latch

    def _exchange(self) -> bool:
        """Returns whether any agent is behind."""
        behind = self.dispatch.behind(time.monotonic())
        for data in map(encode, self.dispatch.exchange() if behind else ()):
            for index in behind:
                self._inlets[index].socket.send(data)
        return bool(behind)

    def _found(self, index: int) -> None:
        """This agent's address is now known."""
        self._inlets[index].tend()

    def _receive(self, index: int, data: bytes) -> None:
        if self._skips and data.startswith(_HEARTBEAT_START):
            if not self._undecoded:
                asyncio.get_running_loop().call_soon(self._hear_newest)
            self._undecoded[index] = data
        elif self._observe or data.startswith(_ALWAYS_HEARD):
            self._hear(index, data)

    def _hear_newest(self) -> None:
        while self._undecoded:
            self._hear(*self._undecoded.popitem())

    def _hear(self, index: int, data: bytes) -> None:
        with contextlib.suppress(BadMessageError):
            message = decode(data)
            if isinstance(message, SetAbsences):
                self.absences.merge(message.entries)
                self._absences_of[index] = {entry.agent: entry.serial for entry in message.entries}
            elif isinstance(message, SetGoals | SetZones):
                self.dispatch.hear(message, time.monotonic())
            elif isinstance(message, Hold):
                self._holds[index] = message
            elif isinstance(message, Heartbeat | PeerMessage) and message.sender == index:
                self.dispatch.hear(message, time.monotonic())
                if isinstance(message, Heartbeat):
                    self.latest[index], self.heard_at[index] = message, time.monotonic()
                if self._observe:
                    self._observe(message)

    async def _tend(self) -> None:
        while True:
            for _ in range(round(1.0 / _TEND_S)):
                await asyncio.sleep(_TEND_S)
                for inlet, outlet in zip(self._inlets, self._outlets, strict=True):
                    inlet.tend()
                    outlet.tend()
                if self._relays:
                    self._exchange()
            lowest = min((beat.demand for beat in self.latest.values()), default=0)
            if self.demand and lowest < self.demand.serial >= self.demand_held():
                self.send(self.demand)
