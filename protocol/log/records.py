"""What an agent writes to its log. Times are fleet times, in seconds."""

from typing import ClassVar, Literal

from pydantic import BaseModel, ConfigDict

from covey.protocol.wire.messages import ModeLabel

EventKind = Literal[
    "status",
    "braked",
    "parked",
    "resumed",
    "members",
    "peer",
    "latch",
    "demand",
    "errand",
    "stalled",
    "goal",
    "zone",
    "sensor",
]
SolveOutcome = Literal["improved", "no better", "failed", "late"]
INSIDE_A_ZONE = "it is inside a closed zone, and is leaving"
REDRAWN_TICKS = 6
"""How often a log's scene shows the plan and the cell anew. All agents do so at the same ticks."""


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)
    topic: ClassVar[str]
    time: float


class StartRecord(Record):
    """An agent has started. With this a log can be read without its run folder."""

    topic = "/start"
    agent: str
    scenario: str
    """As TOML."""
    tracker: Literal["acados", "casadi"]
    part: int | None = None
    """From 2 on, in the copy of this record with which each later part of a log begins."""


class TickRecord(Record):
    topic = "/tick"
    tick: int
    start: int | None = None
    """Names the start from which `tick` counts."""
    mode: ModeLabel
    state: list[float]
    """As predicted for this tick. The guardian is given it with the command."""
    measured: list[float]
    pose_age: float | None
    """Seconds from the measurement to the moment when the command was worked out."""
    position: list[float]
    heading: float | None
    reference: list[float]
    """The planned position."""
    command: list[float]
    obeyed: list[str]
    """The walls that it has promised to keep to at this tick, as `0-2/120:ab12cd34`: the pair, the
    switch and a hash. Logs of the first release name whole partitions, without the pair."""
    missed: int
    """Ticks just before this one that were skipped, or whose order came too late."""
    solve_ms: float = 0.0
    tick_ms: float = 0.0


class CarRecord(Record):
    """What `covey fit` needs of a real car. Its stamps are on the agent's own clock."""

    topic = "/car"
    sent: float
    command: list[float]
    speed: float
    """As expected when the command takes effect."""
    poses: list[list[float]]
    """Stamp, x, y and heading of each pose since the last command, unfiltered. In 3-D, also z."""
    state: list[float] = []
    """The whole of the expected state."""


class SolveRecord(Record):
    topic = "/solve"
    outcome: SolveOutcome
    plan_ms: float
    iterations: int
    route: list[list[float]] = []
    """Among obstacles: the way on from the end of the plan, to where the agent is going."""


class PlanRecord(Record):
    """The plan that the agent published for a round: one position for each tick."""

    topic = "/plan"
    switch: int
    positions: list[list[float]]


class CellRecord(Record):
    """The cell that the agent keeps to: `normals @ point <= offsets`. A log only draws it."""

    topic = "/cell"
    inside: list[float]
    normals: list[list[float]]
    offsets: list[float]


class VoteRecord(Record):
    """The outcome of a round, as this agent learned it."""

    topic = "/vote"
    switch: int
    committed: bool
    members: list[str]
    """The agent and the neighbours with which it has new walls, if all of them were committed."""
    reason: str
    by_pairs: bool = False
    """False in logs of the first release, where `members` are those of the whole fleet's vote."""


class EventRecord(Record):
    topic = "/event"
    kind: EventKind
    text: str
    reason: str = ""
    """For programs: the name of the reason behind a status, a braking or a parking."""


class DemandRecord(Record):
    """A live density has replaced the one before."""

    topic = "/demand"
    serial: int
    terms: list[dict[str, object]]


class GoalRecord(Record):
    """The agent has been sent somewhere, has arrived, or has been released."""

    topic = "/goal"
    goal: list[float] | None
    arrived: bool = False
    hindrance: str = ""
    """Why it cannot get there."""


class ZonesRecord(Record):
    """All zones that are closed to this agent from now on, by name."""

    topic = "/zones"
    zones: dict[str, list[list[float]]]


class PeopleRecord(Record):
    """Whom the agent knows of, a few times a second."""

    topic = "/people"
    names: list[str]
    x: list[float]
    y: list[float]
    ages: list[float]
    """Seconds since each was seen."""


class SampleRecord(Record):
    """One reading of the agent's own sensor of the demand."""

    topic = "/sample"
    position: list[float]
    value: float | None
    flaw: Literal["nan", "spike", "silent"] | None = None
    """Why it was not used."""


class EstimateRecord(Record):
    """The demand as the agent believes it, once a round."""

    topic = "/estimate"
    peaks: list[list[float]]
    """For each: its height, its sigma, its place and its velocity."""
    level: float
    forecast: float
    """The factor on `sensing.prior`."""
    look: list[float] = []
    """Where it is going to sample, if it has left the coverage for that."""


class HealthRecord(Record):
    """Running totals since the agent started, about once a second."""

    topic = "/health"
    dropped: dict[str, int]
    """Messages refused, by reason."""
    bytes_sent: int
    battery: float | None = None
    memory_mb: float | None = None


RECORDS: tuple[type[Record], ...] = (
    StartRecord,
    TickRecord,
    CarRecord,
    SolveRecord,
    PlanRecord,
    VoteRecord,
    EventRecord,
    DemandRecord,
    HealthRecord,
    GoalRecord,
    ZonesRecord,
    PeopleRecord,
    SampleRecord,
    EstimateRecord,
)
"""Those that a log holds as they are."""
STANDING = (StartRecord, DemandRecord, GoalRecord, ZonesRecord)
"""The latest of each of these holds until the next."""
