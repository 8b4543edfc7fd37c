"""Every message that covey sends. One that exists has been validated."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from protocol.arrays import Array
from protocol.scenario.densities import LiveTerm
from protocol.scenario.fields import AGENTS_MAX

PROMISES_MAX = 4
ECHOES_MAX = 16
TEXT_MAX = 300


def pack(values: Array) -> bytes:
    return values.astype("<f8").tobytes()


def unpack(packed: bytes) -> Array:
    return np.frombuffer(packed, "<f8")


def _check_numbers(packed: bytes) -> bytes:
    if not (np.abs(unpack(packed)) <= 1e12).all():  # False for NaN too.
        raise ValueError("holds a number that is not finite")
    return packed


Numbers = Annotated[bytes, Field(strict=True), AfterValidator(_check_numbers)]
Real = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
Count = Annotated[int, Field(strict=True, ge=0, lt=2**63)]
Tick = Annotated[int, Field(strict=True, gt=-(2**48), lt=2**48)]
Index = Annotated[int, Field(strict=True, ge=0, lt=AGENTS_MAX)]
Digest = Annotated[bytes, Field(strict=True, max_length=16)]
Text = Annotated[str, Field(strict=True, max_length=TEXT_MAX)]
Vector = Annotated[tuple[Real, ...], Field(max_length=64)]
Mode = Literal["driving", "braking", "parked"]


class Proposal(NamedTuple):
    """Names a partition: the tick from which it holds, and the hash of the plans behind it."""

    switch: Tick
    digest: Digest

    def __str__(self) -> str:
        return f"{self.switch}:{self.digest.hex()[:8]}"


class Ballot(NamedTuple):
    """All that an agent has voted and decided. Each one replaces the last, so any may be lost."""

    held: Proposal | None
    """The latest partition that it knows to be committed."""
    promised: Annotated[tuple[Proposal, ...], Field(max_length=PROMISES_MAX)]
    """Its YES votes whose outcome it does not know."""
    closed: Tick
    """It will cast no further YES for this switch or an earlier one."""


class Echo(NamedTuple):
    """Returns a peer's timestamp, which lets that peer compare clocks and renew its lease."""

    peer: Index
    sent: Real
    received: Real
    vouched: bool


class Latch(NamedTuple):
    """The emergency stop. The greater of two latches wins, so a stop wins a tie."""

    serial: Count
    stopped: bool


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PeerMessage(Message):
    fleet: Digest
    """The scenario's fingerprint."""
    sender: Index
    incarnation: Count
    """Drawn afresh each time an agent starts."""


class Heartbeat(PeerMessage):
    sequence: Count
    sent: Real
    """On the sender's own clock."""
    shift: Real | None
    """Fleet time minus the sender's own clock, once the fleet has agreed on a start."""
    steady: bool
    """False for a moment after the sender's clock has jumped."""
    echoes: Annotated[tuple[Echo, ...], Field(max_length=ECHOES_MAX)]
    ballot: Ballot
    switch: Tick
    """The round that the sender is in."""
    lacks: Annotated[tuple[Index, ...], Field(max_length=AGENTS_MAX)]
    """Whose plans it still needs for that round."""
    stride: Annotated[Count, Field(ge=1)]
    """The ticks that it needs for a round."""
    latch: Latch
    demand: Count
    """The serial of the live density in use, or 0."""
    mode: Mode
    state: Vector | None
    """Its vehicle. None until it has seen it, and it cannot take part until then."""
    state_age: Real
    pose_age: Real | None
    """Seconds since motion capture last saw its vehicle."""
    status: Text
    battery: Real | None


class Plan(PeerMessage):
    """One position for each tick from `switch` on, and the way from each to a stop."""

    switch: Tick
    positions: Numbers
    reaches: Numbers


class SetLatch(Message):
    """From an operator. It names no scenario, so that an outdated file still stops the fleet."""

    latch: Latch


class SetDemand(Message):
    """From an operator: a density that replaces the scenario's."""

    serial: Count
    terms: Annotated[tuple[LiveTerm, ...], Field(min_length=1, max_length=64)]


class Order(Message):
    """From an agent to its guardian: a command, and how to stop if no other follows."""

    time: Real
    """Fleet time, which is negative before the start."""
    issued: Real = 0.0
    """When its tick began, on the monotonic clock that agent and guardian share."""
    drives: bool = True
    """False if it is only a stop."""
    hold: Real
    """Seconds for which the first step stands. Each later one stands for a tick."""
    states: Annotated[Count, Field(ge=1)]
    inputs: Annotated[Count, Field(ge=1)]
    steps: Numbers
    """Rows of expected state, then input. The last is at rest."""


class LinkStatus(Message):
    """From a guardian to its agent."""

    trouble: Text | None = None
    battery: Real | None = None


class Drive(Message):
    """From a guardian to the simulated world."""

    vehicle: Index
    time: Real
    inputs: Vector
    state: Vector


class Poses(Message):
    """From the simulated world: its motion capture."""

    sent: Real
    """On the world's own clock."""
    time: Real | None
    """Seconds since the run began, once that is known. Only the fault harness reads this."""
    states: Numbers
    ages: Numbers
    """Negative for a vehicle never seen."""
