"""`summary.json`: the verdict on a run, worked out from its trace and its logs."""

import contextlib
import math
from collections.abc import Iterable
from typing import Literal

from pydantic import BaseModel

from covey.checks.doubts import doubts_about
from covey.common.arrays import Array, Mask
from covey.common.errors import InputError
from covey.coordinator.demand import build_density
from covey.models import build_vehicles
from covey.protocol.log.records import Record
from covey.results.conduct import AgentSummary
from covey.results.coverage import Coverage, coverage_at
from covey.results.demand import DemandHistory
from covey.results.folder import RunFolder
from covey.results.inputs import left_out
from covey.results.learning import Believed
from covey.results.presence import Presence
from covey.results.reading import Reading
from covey.results.trace import TraceStore
from covey.results.warnings import Review, listed
from covey.scenario import Scenario


class Summary(BaseModel):
    format: Literal[1] = 1
    safe: bool
    finished: bool
    duration: float
    cost: float | None
    """The mean locational cost H over the last third of the run, of the agents then alive."""
    cost_over_ideal: float | None = None
    """That cost over the least that so many agents could have, if they jumped to their places."""
    least_gap: float | None
    """Between two bodies, in metres, between ticks too. None for a lone agent."""
    violations: list[str]
    checked: bool = True
    """False if a log that should be there is not. `warnings` then says what was not checked."""
    warnings: list[str] = []
    notes: list[str] = []
    agents: dict[str, AgentSummary]

    @property
    def assurance(self) -> str:
        """What may be said of a run that is `safe`."""
        return "Safe" if self.checked else "Safe as far as could be checked"


def summarise(
    folder: RunFolder, scenario: Scenario, store: TraceStore | None = None, is_truth: bool = True
) -> Summary:
    """`store` stands in for the folder's own trace. It may hold estimates, and not the truth."""
    store = store or TraceStore.read(folder.trace_file, scenario)
    vehicles, last_tick, dt = build_vehicles(scenario), store.ticks.stop - 1, scenario.tracker.dt
    read = Reading(folder, scenario, vehicles, store, is_truth)
    agents = dict(zip(scenario.names, (tally.summary() for tally in read.tallies), strict=True))
    conducts = [tally.conduct() for tally in read.tallies]
    # After Ctrl-C the world runs on while the cars brake, so the end is when the agents ended.
    end_s = scenario.ticks * dt if last_tick >= scenario.ticks else max(c.last_s for c in conducts)
    end_s = end_s if is_truth else max(end_s, last_tick * dt)  # Real agents may run `--forever`.
    presence = Presence(scenario, conducts, end_s, is_truth)
    alive, violations = presence.at_the_end, read.violations
    for agent, is_alive in zip(agents.values(), alive, strict=True):
        agent.alive = is_alive
    coverage, notes, doubts = judge_coverage(
        scenario, read.demands, read.times, read.positions, presence.at(read.times)
    )
    doubts += presence.warnings()
    review = Review(scenario, vehicles, store.ticks, read.strayed_m, conducts, alive)
    unchecked = review.unchecked()
    notes += review.notes(coverage)
    if scenario.sensing and coverage.cost is not None:
        with contextlib.suppress(InputError):
            found, missed = Believed(scenario, read.estimates.records).against(
                build_density(scenario)
            )
            notes, doubts = [*found, *notes], [*doubts, *missed]
    elif scenario.sensing:
        with contextlib.suppress(InputError):
            notes += Believed(scenario, read.estimates.records).peaks()
    return Summary(
        safe=not violations,
        finished=last_tick >= scenario.ticks,
        duration=max(last_tick, 0) * dt,
        cost=coverage.cost,
        cost_over_ideal=coverage.over_ideal,
        least_gap=None if math.isnan(read.least_gap) else read.least_gap,
        violations=list(map(str, violations)),
        checked=not unchecked,
        warnings=[*unchecked, *doubts, *review.warnings(coverage), *left_out(folder.path)],
        notes=notes if is_truth else [*notes, *_about_estimates(scenario, read.unplaced_s)],
        agents=agents,
    )


def judge_coverage(
    scenario: Scenario,
    demands: Iterable[Record],
    times: Array,
    positions: Array,
    alive: Mask | None = None,
) -> tuple[Coverage, list[str], list[str]]:
    """With the notes on the density, and the doubts about the scenario."""
    if not scenario.density:
        return (
            Coverage(),
            ["There is no cost, since the true demand is not known."],
            doubts_about(scenario),
        )
    try:
        density = DemandHistory(scenario, demands)
        coverage = coverage_at(density, scenario, times, positions, alive)
        return coverage, density.notes(), doubts_about(scenario)
    except InputError as error:  # The verdict on safety does not need the density.
        return Coverage(), [], [f"There is no cost, because {error}", *scenario.arena.warnings]


def _about_estimates(scenario: Scenario, unplaced_s: Array) -> list[str]:
    notes = ["There is no ground truth: positions are the agents' own estimates, from their logs."]
    if names := [n for n, seconds in zip(scenario.names, unplaced_s, strict=True) if seconds > 0.1]:
        notes.append(
            f"The logs do not place {listed(names)} for up to {unplaced_s.max():.1f} s of the run. "
            "A vehicle that is not placed counts in no gap, and is not judged."
        )
    return notes
