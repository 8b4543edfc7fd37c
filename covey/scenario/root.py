"""The scenario as a whole: its tables, the defaults that depend on one another, its identity."""

import hashlib
import math
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import shapely
from pydantic import Field, PrivateAttr

from covey.common.arrays import Array
from covey.common.errors import Problem, ScenarioError
from covey.common.table import Table
from covey.formats.tables.tracks import Tracks, read_tracks
from covey.scenario.arena import Arena
from covey.scenario.control import (
    PlannerSettings,
    SafetySettings,
    TrackerHorizon,
    TrackerSettings,
    usual_link_gap,
)
from covey.scenario.cost import Cost
from covey.scenario.densities import DensityTerm, UniformTerm
from covey.scenario.digests import file_digest
from covey.scenario.faults import Fault, PeopleFault, Push
from covey.scenario.fields import AGENTS_MAX, HORIZON_MAX, Name, Number, Point, Positive, is_unset
from covey.scenario.fleet import FleetSettings
from covey.scenario.hardware import CarSpec, HardwareSettings, RigSettings
from covey.scenario.instructions import Close, Instruction, Open, Release, Send
from covey.scenario.logs import LogSettings
from covey.scenario.network import Address, NetworkSettings, split_address
from covey.scenario.people import PeopleSettings
from covey.scenario.places import OrDegrees, Place
from covey.scenario.rates import FREE_MANOEUVRES, manoeuvre_ticks, usual_round
from covey.scenario.sensing import SensingSettings
from covey.scenario.vehicles import BicycleSpec, VehicleSpec

_EPSILON_RADII = 0.005 / 0.055
_SKEW_TICKS = 0.01 / 0.033


class AgentSpec(Table):
    name: Name
    """1 to 32 letters of any script, digits, `_` or `-`. Case does not tell two names apart."""
    vehicle: str
    """The name of one of the `[vehicles]`."""
    start: Annotated[Point, OrDegrees(Place)] = ()
    """Its position at rest. Real cars may leave it out, and start where they stand."""
    heading: Number = 0.0
    """Counter-clockwise from the x axis."""
    horizon: TrackerHorizon | None = None
    """Its own `tracker.horizon`."""
    address: Address | None = None
    """The "host:port" at which `covey agent` listens. It also takes the next port."""


class Scenario(Table):
    """Everything about a run. Lengths are metres, times are seconds, and angles are radians."""

    format: Literal[1] = 1
    """The version of the file's format."""
    duration: Positive = 30.0
    """The length of the run."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    """It chooses a `[fleet]`'s starts, and the draws of faults and noise."""
    arena: Arena
    density: Annotated[tuple[DensityTerm, ...], Field(max_length=64)] = ()
    """With `[sensing]` it is the simulated truth, which no agent is told, and may be left out."""
    sensing: Annotated[SensingSettings | None, Field(exclude_if=is_unset)] = None
    cost: Annotated[Cost | None, Field(exclude_if=is_unset)] = None
    planner: PlannerSettings = PlannerSettings()
    tracker: TrackerSettings = TrackerSettings()
    safety: SafetySettings = SafetySettings()
    network: NetworkSettings = NetworkSettings()
    logs: Annotated[LogSettings | None, Field(exclude_if=is_unset)] = None
    hardware: HardwareSettings | None = None
    rig: RigSettings | None = None
    vehicles: dict[Name, VehicleSpec]
    agents: Annotated[tuple[AgentSpec, ...], Field(max_length=AGENTS_MAX)] = ()
    fleet: Annotated[FleetSettings | None, Field(exclude=True)] = None
    """In place of `[[agents]]`. A saved scenario has the agents that were drawn instead."""
    faults: Annotated[tuple[Fault, ...], Field(max_length=1000)] = ()
    people: Annotated[PeopleSettings | None, Field(exclude_if=is_unset)] = None
    instructions: Annotated[
        tuple[Instruction, ...], Field(max_length=10_000, exclude_if=lambda them: not them)
    ] = ()

    _source: Path = PrivateAttr(default=Path("scenario"))

    @property
    def source(self) -> Path:
        """The file that the scenario came from. Paths in it are relative to this."""
        return self._source

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(agent.name for agent in self.agents)

    @property
    def ticks(self) -> int:
        """The last tick of the run."""
        return math.ceil(self.duration / self.tracker.dt - 1e-9)

    @property
    def is_squared(self) -> bool:
        return self.cost is None or self.cost.kind == "squared"

    @property
    def has_exact_moments(self) -> bool:
        """Whether a cell's cost has a closed form. Otherwise it is a sum over samples."""
        return self.is_squared and self.arena.has_convex_cells

    @property
    def is_real(self) -> bool:
        """Whether its vehicles are real ones, and neither simulated nor emulated."""
        return self.hardware is not None and not self.hardware.is_rehearsal

    @property
    def uses_seed(self) -> bool:
        """Whether another seed can give another run in virtual time."""
        return bool(self.fleet or self.faults or self.sensing or self.hardware)

    def tracker_horizon(self, index: int) -> int:
        return self.agents[index].horizon or self.tracker.horizon

    @property
    def longest_tracker_horizon(self) -> int:
        return max(map(self.tracker_horizon, range(len(self.agents))))

    @property
    def manoeuvre_ticks(self) -> int:
        """The time in which the planner thinks."""
        width_m = math.sqrt(shapely.Polygon(self.arena.vertices).area)
        return manoeuvre_ticks(self._driven(), width_m, self.tracker.dt)

    def _driven(self) -> list[VehicleSpec]:
        vehicles = self.restrained_vehicles()
        return [vehicles[name] for name in {agent.vehicle for agent in self.agents}]

    @property
    def radii(self) -> Array:
        return np.array([self.vehicles[agent.vehicle].radius for agent in self.agents])

    def vehicle_of(self, index: int) -> VehicleSpec:
        return self.vehicles[self.agents[index].vehicle]

    def car_of(self, index: int) -> CarSpec:
        """An agent's table in `[hardware]`."""
        assert self.hardware
        return self.hardware.cars[self.agents[index].name]

    def takes_speed(self, index: int) -> bool:
        """Whether a real vehicle is told speeds, rather than a throttle."""
        return self.car_of(index).takes_speed(self.vehicle_of(index))

    def speed_lag_s(self, vehicle: str) -> float:
        """The greatest among the real vehicles of this kind."""
        indices = [i for i, agent in enumerate(self.agents) if agent.vehicle == vehicle]
        lags = (self.car_of(i).speed_lag for i in indices if self.hardware and self.takes_speed(i))
        return max(lags, default=0.0)

    @property
    def shares_poses(self) -> bool:
        return self.hardware is None or self.hardware.mocap.shared

    def bicycle(self, index: int) -> BicycleSpec:
        """An agent's vehicle that is known to be a car."""
        spec = self.vehicle_of(index)
        assert isinstance(spec, BicycleSpec)
        return spec

    def locate(self, file: str) -> Path:
        """Where a file that the scenario names lies."""
        return (self.source.parent / Path(file).expanduser()).resolve()

    def relocated(self, change: Callable[[str], str]) -> Self:
        """A copy with `change` applied to the path of each file that it names."""
        hardware = self.hardware and self.hardware.relocated(change)
        return self.with_inputs(change).model_copy(update={"hardware": hardware})

    def with_inputs(self, change: Callable[[str], str]) -> Self:
        """The same for the files that a simulation and its report need."""
        changed: dict[str, object] = {
            "density": tuple(term.relocated(change) for term in self.density),
            "vehicles": {name: spec.relocated(change) for name, spec in self.vehicles.items()},
        }
        for key in ("people", "sensing", "cost"):
            changed[key] = (table := getattr(self, key)) and table.relocated(change)
        return self.model_copy(update=changed)

    def as_told(self) -> Self:
        """What agents may know: with `[sensing]`, the prior or an even demand for the truth."""
        if not self.sensing:
            return self
        return self.model_copy(
            update={"density": self.sensing.prior or (UniformTerm(kind="uniform"),)}
        )

    def tracks(self) -> Tracks:
        """Those of `people.file`, or nobody's."""
        file = self.people and self.people.file
        return read_tracks(self.locate(file)) if file else Tracks({})

    def fingerprint(self) -> bytes:
        """A hash of all that agents must agree on before they may drive together."""
        # A digest stands for each path, so two computers that hold equal files agree.
        by_content = self.as_told().relocated(lambda file: file_digest(self.locate(file)))
        shared = by_content.model_dump_json(
            exclude={
                **dict.fromkeys(("seed", "faults", "network", "logs", "hardware", "rig"), True),
                "duration": not any(term.follows_duration() for term in by_content.density)
                or set(),
                "arena": {"warnings"},
                "instructions": True,
                "people": {"file"},
                "sensing": {"topic", "sensor"},
                "tracker": {"solver"},
                "agents": {
                    "__all__": {"address", *(("start", "heading") if self.hardware else ())}
                },
            }
        )
        # Of `[hardware]`, only what sets the margins that agents allow one another.
        error_m = self.hardware.mocap.error if self.hardware else 0.0
        margins = [error_m, not self.shares_poses, *map(self.speed_lag_s, sorted(self.vehicles))]
        shared += repr(margins) if any(margins) else ""
        return hashlib.sha256(shared.encode()).digest()[:8]

    @property
    def demand_changes(self) -> bool:
        return any(term.period() for term in self.density)

    def repeats_after(self, ticks: int) -> bool:
        """Whether the density is back where it was, to half a tick."""
        span, slack = ticks * self.tracker.dt, self.tracker.dt * 0.501
        periods = [term.period() for term in self.density if term.period()]
        return all(
            period < span + slack and abs(math.remainder(span, period)) < slack
            for period in periods
        )

    def shortest_period(self, at_least: int) -> int | None:
        """The fewest ticks after which the density repeats, within the limit on horizons."""
        return next(filter(self.repeats_after, range(at_least, HORIZON_MAX + 1)), None)

    def completed(self, source: Path) -> Self:
        """This scenario with every automatic value chosen."""
        dt, planner, safety = self.tracker.dt, self.planner, self.safety
        pinned = self.longest_tracker_horizon
        manoeuvre, radius = self.manoeuvre_ticks, min(spec.radius for spec in self._driven())
        every = planner.every or usual_round(manoeuvre) * (2 if planner.mode == "periodic" else 1)
        horizon = min(HORIZON_MAX, pinned + max(FREE_MANOEUVRES * manoeuvre, 2 * every))
        if planner.mode == "periodic" and self.demand_changes:
            horizon = self.shortest_period(2 * pinned) or horizon
        chosen = {
            "arena": self.arena.completed(),
            "agents": tuple(map(self._placed, range(len(self.agents)))),
            "vehicles": self.restrained_vehicles(),
            "planner": planner.model_copy(
                update={"every": every, "horizon": planner.horizon or horizon}
            ),
            "safety": safety.model_copy(
                update={
                    "reaction_time": safety.reaction_time or round(3 * dt, 9),
                    "link_gap": safety.link_gap or usual_link_gap(dt),
                    "lease": safety.lease or round(45 * dt, 9),
                    "epsilon": safety.epsilon or float(f"{_EPSILON_RADII * radius:.12g}"),
                    "clock_skew": safety.clock_skew or float(f"{_SKEW_TICKS * dt:.12g}"),
                }
            ),
        }
        if self.sensing:
            area_m2, height_m = self.arena.floor.shape.area, np.ptp(self.arena.height or 0.0)
            # Only its code knows the speed of a user's model, and reading a scenario runs none.
            speed = max(pace.speed_m_s if (pace := each.pace()) else 1.0 for each in self._driven())
            chosen["sensing"] = self.sensing.completed(area_m2, float(height_m), speed, dt)
        scenario = self.model_copy(update=chosen)
        scenario._source = source
        return scenario

    def with_fleet_drawn(self, source: Path) -> Self:
        """With the agents that `[fleet]` stands for."""

        def refusal(key: str, text: str) -> ScenarioError:
            return ScenarioError(str(source), [Problem(key, text)])

        if bool(fleet := self.fleet) == bool(self.agents):
            cure = "remove one of them" if fleet else "add [[agents]], or [fleet] with a count"
            raise refusal(
                "agents", f"{'are given beside [fleet]' if fleet else 'is missing'}; {cure}"
            )
        if fleet is None:
            return self
        kinds = [fleet.vehicle] if fleet.vehicle is not None else list(self.vehicles)
        if len(kinds) != 1 or kinds[0] not in self.vehicles:
            raise refusal(
                "fleet.vehicle", f"write one of the [vehicles]: {', '.join(self.vehicles)}"
            )
        poses = fleet.poses(self.arena, self.vehicles[kinds[0]].radius, self.seed)
        if len(poses) < fleet.count:
            cure = "lower it" + ", or widen fleet.region" * bool(fleet.region)
            raise refusal(
                "fleet.count", f"there is room for only about {len(poses)} starts; {cure}"
            )
        agents = tuple(
            AgentSpec(name=f"a{n}", vehicle=kinds[0], start=tuple(start.tolist()), heading=heading)
            for n, (start, heading) in enumerate(poses)
        )
        return self.model_copy(update={"agents": agents})

    def _placed(self, index: int) -> AgentSpec:
        """A rehearsal needs the start that a lab leaves out: on a ring, inside the arena."""
        if self.agents[index].start:
            return self.agents[index]
        outline = shapely.LinearRing(self.arena.outline())
        edge = outline.interpolate(index / len(self.agents), normalized=True)
        start = 0.7 * np.array(edge.coords[0]) + 0.3 * np.array(outline.centroid.coords[0])
        heading = math.atan2(outline.centroid.y - edge.y, outline.centroid.x - edge.x)
        if not self.arena.is_plain:
            roomy = self.arena.floor.eroded(2 * max(spec.radius for spec in self._driven()))
            start = start if roomy.shape.is_empty else roomy.nearest(start[None])[0]
        if self.arena.height:
            start = np.append(start, np.mean(self.arena.height))
        placed = {"start": tuple(start.round(6).tolist()), "heading": round(heading, 6)}
        return self.agents[index].model_copy(update=placed)

    def restrained_vehicles(self) -> dict[str, VehicleSpec]:
        """The vehicles, within what `[hardware]` allows."""
        hardware = self.hardware
        return {
            name: hardware.restrain(spec) if hardware else spec
            for name, spec in self.vehicles.items()
        }

    def refusal(self, key: str, text: str) -> ScenarioError:
        return ScenarioError(str(self.source), [Problem(key, text)])

    def contradictions(self) -> Iterator[Problem]:
        """Where one table does not fit another."""
        dimension = self.arena.dimension
        for number, term in enumerate(self.density):
            for key, text in term.misfits(dimension):
                yield Problem(f"density[{number}].{key}", text)
        yield from self._agent_contradictions()
        yield from self.hardware_contradictions()
        yield from self._floor_contradictions()
        yield from self._sensing_contradictions()
        for number, fault in enumerate(self.faults):
            for name in sorted(set(fault.names()) - set(self.names)):
                known = ", ".join(self.names)
                yield Problem(
                    f"faults[{number}]", f"no agent is named {name!r}; use one of {known}"
                )
            if isinstance(fault, Push) and len(fault.by) != dimension:
                yield Problem(f"faults[{number}].by", f"give {dimension} coordinates")

    def hardware_contradictions(self) -> Iterator[Problem]:
        if self.hardware:
            vehicles = {agent.name: self.vehicles.get(agent.vehicle) for agent in self.agents}
            yield from self.hardware.contradictions(vehicles)

    def _sensing_contradictions(self) -> Iterator[Problem]:
        for number, fault in enumerate(self.faults):
            if fault.kind == "sensor" and not self.sensing:
                yield Problem(f"faults[{number}]", "needs a [sensing] table; add one")
        if not (sensing := self.sensing):
            if not self.density:
                yield Problem("density", "is missing; add a [[density]] table, or [sensing]")
            return
        if self.planner.mode == "periodic" or not self.planner.tuned:
            yield Problem("sensing", "needs the tuned, nonperiodic planner; remove those keys")
        if sensing.topic and sensing.sensor:
            yield Problem("sensing", "give either `topic` or `sensor`, and not both")
        if sensing.topic and "{name}" not in sensing.topic and len(self.agents) > 1:
            yield Problem("sensing.topic", 'must differ between robots, as "/{name}/level" does')
        if not (self.density or sensing.topic or sensing.sensor):
            yield Problem("sensing", "has nothing to sample; add [[density]], `topic` or `sensor`")
        for number, term in enumerate(sensing.prior):
            for key, text in term.misfits(self.arena.dimension):
                yield Problem(f"sensing.prior[{number}].{key}", text)

    def _floor_contradictions(self) -> Iterator[Problem]:
        """Of people and instructions."""
        unfiltered = "needs the safety filter; remove safety.level = 1"
        if self.people and self.safety.level == 1:
            yield Problem("people", unfiltered)
        if self.people and self.people.timeout < 2 * self.tracker.dt:
            yield Problem("people.timeout", f"write at least two ticks, {2 * self.tracker.dt:g}")
        for number, fault in enumerate(self.faults):
            if isinstance(fault, PeopleFault) and not (self.people and self.people.file):
                yield Problem(f"faults[{number}]", "needs simulated people; give people.file")
        if self.people and self.hardware:
            if self.hardware.mocap.origin_at_start:
                yield Problem("people", "need one frame with the vehicles, which odometry lacks")
            cars = set(map(self.hardware.body, self.hardware.cars))
            for body in cars.intersection(self.people.bodies):
                yield Problem("people.bodies", f"{body!r} is a vehicle's; remove it")
        closed = {each.zone for each in self.instructions if isinstance(each, Close)}
        for number, each in enumerate(self.instructions):
            key = f"instructions[{number}]"
            if isinstance(each, Send | Release) and each.agent not in self.names:
                known = ", ".join(self.names[:20])
                yield Problem(key, f"no agent is named {each.agent!r}; use one of {known}")
            if isinstance(each, Send) and len(each.to) != self.arena.dimension:
                yield Problem(f"{key}.to", f"give {self.arena.dimension} coordinates")
            if isinstance(each, Close) and self.safety.level == 1:
                yield Problem(key, f"a zone {unfiltered}")
            if isinstance(each, Open) and each.zone not in closed:
                yield Problem(key, f"no instruction closes a zone {each.zone!r}; check its name")

    def _agent_contradictions(self) -> Iterator[Problem]:
        dimension = self.arena.dimension
        names: set[str] = set()
        ports: set[tuple[str, int]] = set()
        for number, agent in enumerate(self.agents):
            key = f"agents[{number}]"
            # Some file systems ignore case, and how an accent is spelled.
            if (name := unicodedata.normalize("NFC", agent.name.casefold())) in names:
                yield Problem(f"{key}.name", f"{agent.name!r} is taken; give each agent its own")
            names.add(name)
            if agent.vehicle not in self.vehicles:
                yield Problem(
                    f"{key}.vehicle",
                    f"there is no [vehicles.{agent.vehicle}]; add it, "
                    f"or use one of: {', '.join(self.vehicles)}",
                )
            if not agent.start:
                if not self.hardware or self.hardware.mocap.origin_at_start:
                    yield Problem(f"{key}.start", "is missing; add it")
            elif len(agent.start) != dimension:
                yield Problem(
                    f"{key}.start", f"the arena is {dimension}-D; give {dimension} values"
                )
            if agent.address:
                host, port = split_address(agent.address)
                if ports & {(host, port), (host, port + 1)}:
                    yield Problem(f"{key}.address", "is taken; each agent needs two ports in a row")
                ports |= {(host, port), (host, port + 1)}
