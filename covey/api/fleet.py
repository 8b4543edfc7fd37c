"""A running fleet as a Python program sees it: how it is doing, and what it can be told."""

import contextlib
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from covey.checks.instructions import InstructionCheck
from covey.checks.people import doubts_about_report
from covey.common.arrays import Array
from covey.common.errors import InputError, RunError
from covey.coordinator.consensus.directives import Directives
from covey.hardware.interfaces.people import LastSightings, PeopleReport
from covey.operate.dispatch import Status
from covey.operate.line import NetworkLine
from covey.operate.running import LiveFleet, simulations
from covey.protocol.network.addresses import AddressBook
from covey.protocol.wire.messages import Goal, Zone
from covey.scenario import Scenario
from covey.scenario.densities import LiveTerm
from covey.scenario.live import parse_instruction, parse_live_terms, parse_people
from covey.scenario.loading import ScenarioLike, as_tables, load

if TYPE_CHECKING:
    from covey.api.result import Result


class OperatorLine(Protocol):
    """How a `Fleet` reaches its agents."""

    def time(self) -> float: ...

    def clock(self) -> float:
        """The operator's own."""

    def positions(self) -> Array: ...

    def status(self) -> list[Status]: ...

    def held(self) -> Directives: ...

    def run_for(self, seconds: float) -> None: ...

    def set_demand(self, terms: Sequence[LiveTerm]) -> None: ...

    def set_people(self, report: PeopleReport) -> None: ...

    def set_stop(self, stopped: bool) -> list[str]: ...

    def say(self, entry: Goal | Zone) -> list[str]:
        """Returns the agents that have not acknowledged it."""


class Fleet:
    """A running fleet, from `covey.start` or `covey.connect`, or as `on_tick` gets it.

    `send`, `release`, `close` and `open` return once every agent that is heard has acknowledged,
    or after a second. They return the names of the others, which are told as soon as can be.
    """

    def __init__(self, scenario: Scenario, line: OperatorLine) -> None:
        self.scenario, self._line = scenario, line
        self._check, self._sightings = InstructionCheck(scenario), LastSightings()
        self._result: Result | None = None

    @property
    def time(self) -> float:
        """Seconds of the run, as the agents last reported. NaN until they agree on a start."""
        return self._line.time()

    @property
    def positions(self) -> Array:
        """(agents, axes) as each agent last reported its own. NaN for one that has not."""
        return self._line.positions()

    @property
    def status(self) -> dict[str, Status]:
        """How each agent is doing now, by its name."""
        return dict(zip(self.scenario.names, self._line.status(), strict=True))

    @property
    def zones(self) -> dict[str, Array]:
        """The corners of each zone that is closed."""
        return {zone.name: np.array(zone.corners) for zone in self._line.held().closed}

    @property
    def result(self) -> "Result":
        """The judged run, after the `with` block of `covey.start`."""
        if self._result is None:
            raise InputError("there is a result only after the `with` block of covey.start")
        return self._result

    def run_for(self, seconds: float) -> None:
        """Let this much time pass. Virtual time passes only here."""
        if not 0 <= seconds < math.inf:
            raise InputError(f"run_for: {seconds!r} is no number of seconds; give 0 or more")
        self._line.run_for(seconds)

    def set_demand(self, *terms: Mapping[str, Any]) -> None:
        """Replace the density by the sum of these terms, which have the keys of `[[density]]`.

        It returns at once. The density is repeated until each agent has it, or there is a newer.
        """
        self._line.set_demand(parse_live_terms(as_tables(terms), self.scenario.arena.dimension))

    def send(self, agent: str, to: ArrayLike) -> list[str]:
        """The agent drives to this place, and stays. The others take its work."""
        return self._instruct("send", agent=agent, to=to)

    def release(self, agent: str) -> list[str]:
        """The agent covers again."""
        return self._instruct("release", agent=agent)

    def close(self, zone: str, vertices: ArrayLike) -> list[str]:
        """No vehicle enters this polygon, and any that is in it leaves."""
        return self._instruct("close", zone=zone, vertices=vertices)

    def open(self, zone: str) -> list[str]:
        return self._instruct("open", zone=zone)

    def stop(self) -> list[str]:
        """The emergency stop, as `covey stop` gives it."""
        return self._line.set_stop(True)

    def resume(self) -> list[str]:
        """Lift the stop of a simulation."""
        if self.scenario.hardware:
            raise InputError("real vehicles are started with `covey arm`, which checks each first")
        return self._line.set_stop(False)

    def set_people(self, people: Mapping[Any, ArrayLike | None], age: float = 0.0) -> None:
        """Everyone in and round the arena, as seen `age` seconds ago. None marks someone as lost.

        Call it again and again: the fleet stops once the newest report is `people.timeout` old.
        """
        if not self.scenario.people:
            raise InputError("set_people: the scenario has no [people] table; add one")
        if not 0 <= age < math.inf:
            raise InputError(f"set_people: age is {age!r}; give the seconds since they were seen")
        now = self._line.clock()
        report = self._sightings.report(parse_people(people), now - age, now)
        self._line.set_people(report)
        for doubt in doubts_about_report(self.scenario, report):
            warnings.warn(f"set_people: {doubt}", stacklevel=2)

    def _instruct(self, kind: str, **keys: Any) -> list[str]:
        instruction = parse_instruction(kind, as_tables(keys))
        entry, doubts = self._check.check(instruction, self._line.held(), self.positions)
        missing = self._line.say(entry)
        if kind == "send" and any(status.stopped for status in self._line.status()):
            doubts.append("The fleet is stopped, so nobody drives until it is resumed.")
        if missing:
            doubts.append(f"{', '.join(missing)} did not acknowledge `{kind}` yet.")
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)
        return missing


@contextlib.contextmanager
def connect(fleet: ScenarioLike | None = None, *, open_network: bool = False) -> Iterator[Fleet]:
    """Join a running fleet as its operator, in a `with` block.

    `fleet` is a scenario with the agents' addresses, or the folder of a simulation that runs in
    real time. Without it, that is the one simulation which this user is running.
    """
    live = _find(fleet, open_network)
    with contextlib.closing(NetworkLine(live)) as line:
        if not line.wait_for_agents():
            raise RunError(f"no agent answers{line.explain(live.scenario.names)}")
        yield Fleet(live.scenario, line)
        if missing := line.flush():
            text = f"{', '.join(missing)} did not acknowledge the demand{line.explain(missing)}"
            warnings.warn(text, stacklevel=3)


def _find(fleet: ScenarioLike | None, open_network: bool) -> LiveFleet:
    if isinstance(fleet, str | os.PathLike) and Path(fleet).is_dir():
        found = simulations(Path(fleet))
    elif fleet is not None:
        scenario = load(fleet)
        if any(agent.address for agent in scenario.agents):
            return LiveFleet(scenario, AddressBook.of(scenario, open_network), None)
        found = simulations(scenario)
    else:
        found = simulations(None)
    if len(found) > 1:
        folders = ", ".join(str(live.run) for live in found)
        raise InputError(f"several simulations are running; give the folder of one: {folders}")
    return found[0]._replace(scenario=load(found[0].scenario))
