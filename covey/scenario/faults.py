"""The `[[faults]]` tables: what the harness does to a simulated run, and when."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from covey.common.table import Table
from covey.scenario.fields import Flag, Name, NonNegative, Number, Point, Positive, Share

_PUSH_S = 0.2


class TimedFault(Table):
    """Faults act only on simulations."""

    at: NonNegative = 0.0
    """When the fault begins."""
    until: Positive | None = None
    """When it ends. Without this it lasts."""

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.until is not None and self.until <= self.at:
            raise ValueError(f"`until` ({self.until:g}) must come after `at` ({self.at:g})")
        return self

    def active(self, time: float) -> bool:
        return self.at <= max(time, 0.0) < (self.until or math.inf)

    def names(self) -> tuple[str, ...]:
        """The agents that the fault mentions."""
        return ()


class LinkFault(TimedFault):
    sender: Name | None = None
    """Only messages from this agent are affected."""
    receiver: Name | None = None
    """Only messages to this agent are."""

    def names(self) -> tuple[str, ...]:
        return tuple(name for name in (self.sender, self.receiver) if name)

    def covers(self, sender: str, receiver: str) -> bool:
        return self.sender in (None, sender) and self.receiver in (None, receiver)


class Mishap(LinkFault):
    """Each message is lost, sent twice, held for up to 4 ticks or damaged, by chance."""

    kind: Literal["drop", "duplicate", "reorder", "corrupt"]
    probability: Share = 1.0


class Delay(LinkFault):
    """Each message takes longer."""

    kind: Literal["delay"]
    delay: NonNegative
    jitter: NonNegative = 0.0
    """The delay varies evenly by this much either way."""


class Partition(TimedFault):
    """No message passes between groups. Agents in no group still hear everyone."""

    kind: Literal["partition"]
    groups: Annotated[tuple[tuple[Name, ...], ...], Field(min_length=2)]
    one_way: Flag = False
    """Only messages from an earlier group to a later one are lost."""

    def names(self) -> tuple[str, ...]:
        return tuple(name for group in self.groups for name in group)

    def covers(self, sender: str, receiver: str) -> bool:
        side = {name: number for number, group in enumerate(self.groups) for name in group}
        if sender not in side or receiver not in side:
            return False
        return side[sender] < side[receiver] if self.one_way else side[sender] != side[receiver]


class AgentFault(TimedFault):
    agent: Name

    def names(self) -> tuple[str, ...]:
        return (self.agent,)


class Kill(AgentFault):
    """The agent gets SIGKILL, and starts afresh at `until`. A "restart" without `until` does so
    at once. After a "kill" at 0 it is not started with the others."""

    kind: Literal["kill", "restart"]
    guardian: Flag = False
    """The guardian dies too, as when a computer loses power. covey is not safe against this."""


class Outage(AgentFault):
    """The process is stopped, a solver returns NaN, or motion capture loses the vehicle. In a
    "sleep" the agent's clock stands still too, as a laptop's does."""

    kind: Literal["freeze", "sleep", "planner_failure", "tracker_failure", "lost_pose"]


class Slowness(AgentFault):
    """Each solve takes `delay` longer. In an overload, each tick begins up to that late and takes
    up to that long."""

    kind: Literal["slow_planner", "overload"]
    delay: Positive


class OrderFault(AgentFault):
    """The orders from an agent to its guardian, or the reports back, are lost or come late."""

    kind: Literal["orders", "reports"]
    loss: Share = 0.0
    delay: NonNegative = 0.0
    jitter: NonNegative = 0.0
    """The delay varies evenly by this much either way."""


class RadioFault(AgentFault):
    """The commands from a guardian to its vehicle are lost or come late."""

    kind: Literal["radio"]
    loss: Share = 0.0
    delay: NonNegative = 0.0
    """Each command takes up to this long."""
    gap: Positive | None = None
    """The longest that the vehicle is kept waiting. By default it is `safety.link_gap`."""


class ClockError(AgentFault):
    kind: Literal["clock"]
    offset: Number = 0.0
    """The agent's clock jumps by this much at `at`, and back at `until`."""
    drift: Annotated[Number, Field(ge=-0.1, le=0.1)] = 0.0
    """It gains this many seconds per second in between."""


class Push(AgentFault):
    """The vehicle slides by a distance between `at` and `until`, or within 0.2 s."""

    kind: Literal["push"]
    by: Point

    @property
    def ends(self) -> float:
        return self.until or self.at + _PUSH_S


class SensorFault(AgentFault):
    """The agent's sensor of the demand reads wrongly."""

    kind: Literal["sensor"]
    offset: Number = 0.0
    """It is added to every sample."""
    spikes: Share = 0.0
    """The chance that a sample is fifty times `noise` too high."""
    nan: Share = 0.0
    """The chance that it is NaN."""
    silence: Share = 0.0
    """The chance that it does not come."""


class PeopleFault(TimedFault):
    """The simulated tracker of people loses sight of them, or reports nothing at all."""

    kind: Literal["lost_people", "silent_tracker"]
    ids: tuple[str, ...] = ()
    """Whom the tracker loses. By default that is everyone."""


Fault = Annotated[
    Mishap
    | Delay
    | Partition
    | Kill
    | Outage
    | Slowness
    | OrderFault
    | RadioFault
    | ClockError
    | Push
    | PeopleFault
    | SensorFault,
    Field(discriminator="kind"),
]
