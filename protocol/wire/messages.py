"""Every message that covey sends. The codec validates each one that arrives.

Those that go out at every tick are named tuples, which cost next to nothing to build.

`Heartbeat` and `Plan` go to operators. They are those of the first release, so that its
`covey stop` and `covey arm` still hear a fleet.
Agents tell each other `PeerHeartbeat` and `PeerPlan`.
"""

import struct
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from covey.common.arrays import Array
from covey.scenario.densities import LiveTerm
from covey.scenario.fields import AGENTS_MAX, Name
from covey.scenario.instructions import ZONE_CORNERS_MAX, ZONES_MAX
from covey.scenario.people import PEOPLE_MAX

TEXT_MAX = 300
MOVE_AGENTS_MAX, MOVE_BYTES_MAX = 64, 14_000  # With the longest plan, that fills a message.
GOAL_POINTS, WAY_POINTS_MAX = 33, 32
DRIVE_TICKS = 2
"""For how many ticks an order may drive before its stop. With two, one order may be missed."""
LEAD_TICKS_MAX = 3
"""How long before its start an order may be worked out."""
_SMALL_TOPS = bytes(top for top in range(256) if top & 0x7F <= 0x41)  # Of numbers under 2³³.


def pack(values: Array) -> bytes:
    return values.astype("<f8", copy=False).tobytes()


def unpack(packed: bytes) -> Array:
    return np.frombuffer(packed, "<f8")


def numbers_in(packed: bytes) -> tuple[float, ...]:
    """For a few numbers this is quicker than `unpack`."""
    return struct.unpack(f"<{len(packed) // 8}d", packed)


def _check_numbers(packed: bytes) -> bytes:
    is_plainly_small = len(packed) % 8 == 0 and not packed[7::8].translate(None, _SMALL_TOPS)
    if not (is_plainly_small or (np.abs(unpack(packed)) <= 1e12).all()):  # False for NaN too.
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
_Pose = Annotated[tuple[Real, ...], Field(min_length=7, max_length=7)]
ModeLabel = Literal["driving", "braking", "parked"]
HoldCause = Literal["stopped", "unarmed", "unplaced", "other"]


class Proposal(NamedTuple):
    """A round, by the tick from which its walls hold."""

    switch: Tick
    digest: Digest = b""


class Ballot(NamedTuple):
    """All of an agent's votes, summed up for an operator."""

    held: Proposal | None
    """The latest round in which it committed every one of its walls."""
    promised: Annotated[tuple[Proposal, ...], Field(max_length=4)]
    """The present round, if it has cast a YES whose outcome it does not know."""
    closed: Tick
    """The latest round for which it has published a plan."""


class PlanPair(NamedTuple):
    """Names a wall by the two plans behind it, each by its agent's own count of its plans."""

    own: Count
    other: Count

    def mirrored(self) -> "PlanPair":
        return PlanPair(self.other, self.own)


class PairBallot(NamedTuple):
    """All that an agent has voted with one peer. Each replaces the last, so any may be lost."""

    partner: Count | None
    """The peer's incarnation with which these votes were cast."""
    challenge: Count
    answer: tuple[Count, Count] | None
    """The incarnation and the challenge in the last ballot that came from the peer."""
    held: PlanPair | None
    """The latest wall that it knows to be committed."""
    promised: PlanPair | None
    """Its YES whose outcome it does not know."""
    closed: Count
    """It will cast no further YES on this plan of its own, or an earlier one."""


class ClockState(NamedTuple):
    start: Count
    """Names the start from which the fleet's time counts."""
    shift: Real
    """Fleet time minus the agent's own clock."""
    steady: bool
    """False from a jump of its own clock until it has compared that with a peer's."""


class Absence(NamedTuple):
    agent: Index
    serial: Count
    absent: bool


class Goal(NamedTuple):
    agent: Index
    serial: Count
    place: Annotated[tuple[Real, ...], Field(max_length=3)]
    """Empty once the agent is released."""


class Zone(NamedTuple):
    name: Name
    serial: Count
    corners: Annotated[tuple[tuple[Real, Real], ...], Field(max_length=ZONE_CORNERS_MAX)]
    """Empty once it is open again."""


class EmergencyStop(NamedTuple):
    """The emergency stop. The greater of two latches wins, so a stop wins a tie."""

    serial: Count
    stopped: bool


class Identity(NamedTuple):
    """What every message of one incarnation of an agent begins with."""

    fleet: bytes
    sender: int
    incarnation: int


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PeerMessage(_Model):
    fleet: Digest
    """The scenario's fingerprint."""
    sender: Index
    incarnation: Count
    """Drawn afresh each time an agent starts."""


class Heartbeat(NamedTuple):
    """It begins as a `PeerMessage` does."""

    fleet: Digest
    sender: Index
    incarnation: Count
    sequence: Count
    sent: Real
    """On the sender's own clock."""
    shift: Real | None
    """Fleet time minus the sender's own clock, once the fleet has agreed on a start."""
    steady: bool
    """False for a moment after the sender's clock has jumped."""
    ballot: Ballot
    switch: Tick
    """The round that the sender is in."""
    lacks: Annotated[tuple[Index, ...], Field(max_length=AGENTS_MAX)]
    """Whose plans it still needs for that round."""
    stride: Annotated[Count, Field(ge=1)]
    """The ticks in a round."""
    latch: EmergencyStop
    demand: Count
    """The serial of the live density in use, or 0."""
    mode: ModeLabel
    state: Vector | None
    """Its vehicle. None until it has seen it, and it cannot take part until then."""
    state_age: Real
    pose_age: Real | None
    """Seconds since motion capture last saw its vehicle."""
    status: Text
    battery: Real | None
    echoes: tuple[()] = ()


class Hold(PeerMessage):
    """Goes before each `Heartbeat` of an agent that is not driving. Older releases send none."""

    cause: HoldCause
    """Any but "other" is for an operator to cure."""


def cause_of_hold(beat: Heartbeat, hold: Hold | None) -> HoldCause | None:
    """Given an agent's latest of each. None if it drives, or has not said why it does not."""
    is_current = hold and hold.incarnation == beat.incarnation and beat.mode != "driving"
    return hold.cause if hold and is_current else None


class Plan(PeerMessage):
    """One position for each tick from `switch` on, and the way from each to a stop."""

    switch: Tick
    positions: Numbers
    reaches: Numbers


class PeerHeartbeat(NamedTuple):
    """To one neighbour: often while they are close or voting, and else now and then."""

    fleet: Digest
    sender: Index
    incarnation: Count
    sequence: Count
    sent: Real
    """On the sender's own clock."""
    echo: tuple[Real, Real] | None
    """The last heartbeat from the receiver: when it was sent, and when it came."""
    clock: ClockState | None
    tick: Tick | None
    """At which its latest order starts. None until it takes part."""
    ballot: PairBallot
    pledged: Tick | None
    """Its wall lease: it keeps to this pair's walls from that tick on, until it gives notice."""
    plan: Count
    """The serial of the latest plan that it has from the receiver."""
    wanted: bool
    """Whether it counts the receiver as a neighbour, or only answers."""
    latch: EmergencyStop
    demand: Count
    absences: Count
    """The digest of what it knows of them, and of goals and zones."""
    parked: bool
    seen: bool
    """Whether it has a fresh pose of its own vehicle."""
    state: Vector | None
    state_age: Real
    state_error: Annotated[Real, Field(ge=0)]
    """How far its position may be wrong, from driving without a pose."""


class Move(_Model):
    """A proposal to rearrange a neighbourhood."""

    gain: Real
    """The share of the neighbourhood's cost that it saves."""
    agents: Annotated[tuple[Index, ...], Field(min_length=1, max_length=MOVE_AGENTS_MAX)]
    ticks: Annotated[tuple[Tick, ...], Field(min_length=1, max_length=24)]
    places: Numbers
    """For each of the ticks, a position for each of the agents."""
    journey: Annotated[Tick, Field(ge=0)]
    """About how many ticks it takes."""


class Way(_Model):
    """Where a vehicle means to go from the end of its plan."""

    corners: Annotated[Numbers, Field(max_length=16 * WAY_POINTS_MAX)]
    """In the plane. None if it has got there."""
    is_stuck: bool
    is_yielding: bool


class PeerPlan(Plan):
    serial: Annotated[Count, Field(ge=1)]
    covers: bool
    """False if the sender has to stand for long, so that others should take its work."""
    post: Numbers = b""
    """Its goal, if it has yet to get there: `GOAL_POINTS` positions, evenly over the plan."""
    move: Move | None = None
    way: Way | None = None
    is_sent: bool = False
    """Whether it drives to a goal of its own, and so gives way although it does not cover."""


class SetAbsences(_Model):
    """From an operator or a neighbour, and back to operators as the acknowledgement."""

    entries: Annotated[tuple[Absence, ...], Field(max_length=AGENTS_MAX)]


class SetGoals(_Model):
    """From an operator or a neighbour. An agent answers an operator with what it then holds of
    those entries, and an empty message with all that it holds."""

    entries: Annotated[tuple[Goal, ...], Field(max_length=AGENTS_MAX)]


class SetZones(_Model):
    """It travels as `SetGoals` does."""

    entries: Annotated[tuple[Zone, ...], Field(max_length=ZONES_MAX)]


class SetPeople(_Model):
    """From an operator, to one agent: everyone whom a tracker knows of."""

    incarnation: Count
    seen_at: Real
    """On that agent's own clock, and no later than the truth. So a delay shows as age."""
    names: Annotated[tuple[Text, ...], Field(max_length=PEOPLE_MAX)]
    rows: Numbers
    """For each: x, y, and for how long before the report they have been lost."""


class Duty(PeerMessage):
    """Goes before each `Heartbeat` of an agent that has heard of goals, zones or people."""

    goal: Goal | None
    has_arrived: bool
    hindrance: Text
    """Why it cannot get to its goal."""
    digest: Count
    """Of the goals and zones that it holds."""
    people: Numbers | None = None
    """Their places. Only some agents say so, and not each time."""


class Samples(PeerMessage):
    """With `[sensing]`, to each neighbour about once a round. Operators get it without rows."""

    rows: Numbers
    """Of the sender's atlas: those that have changed lately, and a few others in turn."""
    known: Count
    """How many rows it has in all."""
    time: Real
    peaks: Annotated[Numbers, Field(max_length=1024)]
    level: Real
    forecast: Real
    """Those four are its estimate."""
    free_at: Vector | None
    """Where it will soon be, if it is free to go and look."""
    trouble: Text = ""
    """What is wrong with its sensor."""


class SetEmergencyStop(_Model):
    """From an operator. It names no scenario, so that an outdated file still stops the fleet."""

    latch: EmergencyStop


class ConfirmStarts(_Model):
    """From an operator: these vehicles stand on their starts, so their odometry should be zero."""

    agents: Annotated[tuple[Index, ...], Field(max_length=AGENTS_MAX)]


class SetDemand(_Model):
    """From an operator, or passed on by a neighbour: a density that replaces the scenario's."""

    serial: Count
    terms: Annotated[tuple[LiveTerm, ...], Field(min_length=1, max_length=64)]


class OrderName(NamedTuple):
    incarnation: Count
    serial: Count


class Arrival(NamedTuple):
    name: OrderName
    time: Real


class Order(NamedTuple):
    """From an agent to its guardian: a few ticks of driving or none, and then a stop.

    Its times, but for `time`, are on the monotonic clock that agent and guardian share.
    """

    name: OrderName
    after: OrderName | None
    """The order on which its first state rests. None: on a vehicle that was told to stand."""
    since: Real
    """From when on the vehicle must have been told that."""
    start: Real
    """When its first step is to be sent. Each stands for a tick."""
    time: Real
    """The fleet's time then, which is negative before the fleet's start."""
    states: Annotated[Count, Field(ge=1)]
    inputs: Annotated[Count, Field(ge=1)]
    steps: Numbers
    """Rows of expected state, then input. The last is at rest."""
    heading: Real = 0.0
    """As measured, for a vehicle whose model has none but which is driven in its own axes."""

    def checked(self) -> "Order":
        if not self.steps or len(self.steps) % (8 * (self.states + self.inputs)):
            raise ValueError("does not hold whole steps")
        return self


class GuardianReport(NamedTuple):
    """From a guardian to its agent. Each replaces the last, so any may be lost."""

    time: Real
    """No order that starts by this time will be accepted any more."""
    accepted: OrderName | None
    """The latest order that it has accepted."""
    arrival: Arrival | None
    """The latest order that came, whether accepted or not."""
    trouble: Text | None = None
    """With its link to the vehicle."""
    battery: Real | None = None


class SimulatedCommand(NamedTuple):
    """From a guardian to the simulated world."""

    vehicle: Index
    time: Real
    inputs: Vector
    state: Vector
    sent: Real = 0.0
    """On the guardian's monotonic clock."""


class RelayedCapture(_Model):
    """From `covey relay`: one camera frame as the server sent it, or why there is none."""

    poses: Annotated[dict[Text, _Pose | None], Field(max_length=AGENTS_MAX)] = {}
    """Position and quaternion, by body."""
    time: Real = 0.0
    number: int | None = None
    trouble: Text | None = None


class Poses(NamedTuple):
    """From the simulated world: its motion capture."""

    sent: Real
    """On the world's own clock."""
    time: Real | None
    """Seconds since the run began, once that is known. Only the fault harness reads this."""
    states: Numbers
    ages: Numbers
    """Negative for a vehicle never seen."""
    missing: tuple[tuple[Index, Real], ...] = ()
    """The vehicles that the cameras do not show, and for how long they have not."""


Message = _Model | Heartbeat | PeerHeartbeat | Order | GuardianReport | SimulatedCommand | Poses
