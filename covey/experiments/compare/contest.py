"""Runs every controller on one scenario, as tasks for a pool or a cluster."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, as_completed
from typing import Any, NamedTuple, get_args

import numpy as np

from covey.checks.doubts import doubts_about
from covey.checks.runnable import require_runnable
from covey.common.arrays import Array
from covey.common.errors import Problem, ScenarioError
from covey.coordinator.demand import build_density
from covey.experiments.compare.laws import Law
from covey.experiments.compare.own_models import UnsteerableError, own_steering
from covey.experiments.compare.results import PLANNERS, Comparison, ControllerResult
from covey.experiments.compare.scores import Score, instants, late_mean, score, time_to_converge
from covey.experiments.compare.search import GENERATIONS, Search, try_tunings
from covey.experiments.compare.states import padded, positions_in
from covey.models import build_vehicles
from covey.results.ideal import ideal_cost
from covey.scenario import Scenario
from covey.scenario.files import parse_scenario
from covey.scenario.paths import anchored
from covey.scenario.vehicles import PythonSpec
from covey.sim.virtual import VirtualFleet

LAWS: tuple[Law, ...] = get_args(Law)
AGENTS_MAX = 64  # The filter is one dense program for the whole fleet.
_VEHICLE_TICKS_MAX = 2_000_000
_BATCH_VEHICLES = 128  # Tunings run side by side, which spreads numpy's overhead over them.
_BATCH_TUNINGS_MAX = 32


class Contest(NamedTuple):
    scenario: Scenario
    """What all controllers share."""
    planners: dict[str, Scenario]
    """The same for each of covey's planners that can run it."""
    notes: list[str]

    def runs(self, trials: int) -> int:
        return len(self.planners) + len(LAWS) * trials


def arrange(scenario: Scenario) -> Contest:
    """Refuses what the baselines cannot do, before anything runs."""
    if problems := _problems(scenario):
        raise ScenarioError(str(scenario.source), problems)
    tables = anchored(scenario).model_dump(mode="json", exclude_none=True)
    notes = []
    if dropped := [key for key in ("faults", "hardware", "rig") if tables.pop(key, None)]:
        notes.append(f"Left out, as the baselines have no such thing: {', '.join(dropped)}.")
    shared = parse_scenario(tables, scenario.source)
    require_runnable(shared)
    if problems := list(_model_problems(shared)):
        raise ScenarioError(str(scenario.source), problems)

    planners = {}
    for mode in PLANNERS:
        defaults = {"planner.mode": mode, "planner.horizon": 0, "planner.every": 0}
        own = mode == shared.planner.mode
        variant = shared if own else parse_scenario(tables, scenario.source, defaults)
        try:
            require_runnable(variant)
            planners[mode] = variant
        except ScenarioError as error:
            notes.append(f"No {mode} planner: {error.problems[0].text.partition(';')[0]}.")

    density = build_density(shared)
    starts = np.tile([agent.start for agent in shared.agents], (shared.ticks + 1, 1, 1))
    if not late_mean(score(shared, density, starts).costs) > 0:
        text = "there is no demand in the last third of the run, which is scored; shorten the run"
        raise scenario.refusal("duration", text)
    return Contest(shared, planners, [*notes, *density.notes(), *doubts_about(shared)])


def _problems(scenario: Scenario) -> list[Problem]:
    problems, agents = [], len(scenario.agents)
    if scenario.arena.dimension != 2:
        problems.append(Problem("arena.height", "the baselines are planar; use a 2-D arena"))
    if not scenario.arena.is_plain:
        problems.append(Problem("arena", "the baselines need one that is convex and empty"))
    if agents > AGENTS_MAX:
        problems.append(Problem("agents", f"are too many for the filter; keep {AGENTS_MAX}"))
    elif agents * scenario.ticks > _VEHICLE_TICKS_MAX:
        longest = int(_VEHICLE_TICKS_MAX // agents * scenario.tracker.dt)
        problems.append(Problem("duration", f"is too long to tune on; write at most {longest}"))
    return problems


def _model_problems(scenario: Scenario) -> Iterator[Problem]:
    """Of users' own models, which have passed the checks of every run."""
    vehicles = build_vehicles(scenario)
    for name, index in {agent.vehicle: i for i, agent in enumerate(scenario.agents)}.items():
        if isinstance(scenario.vehicles[name], PythonSpec):
            try:
                start = np.array(scenario.agents[index].start)
                own_steering(vehicles[index], start, np.ones((1, 1)))
            except UnsteerableError as reason:
                text = f"the baselines cannot steer it: {reason}. `covey sim` can run it"
                yield Problem(f"vehicles.{name}.source", text)


def run_contest(
    contest: Contest, trials: int, pool: Executor, advance: Callable[[float], None]
) -> tuple[Comparison, dict[str, Array]]:
    """The findings, and each controller's states. `advance` is told how many runs are done."""
    scenario, agents = contest.scenario, len(contest.scenario.agents)
    planned = {mode: pool.submit(_run_covey, variant) for mode, variant in contest.planners.items()}
    yardstick = pool.submit(_ideal, scenario)

    searches, done = {law: Search(scenario, law, trials) for law in LAWS}, 0
    vehicles = min(_BATCH_VEHICLES, _VEHICLE_TICKS_MAX // scenario.ticks)
    size = min(vehicles // agents, _BATCH_TUNINGS_MAX)
    for generation in range(min(GENERATIONS, trials)):
        batches: dict[Future[Any], Law] = {}
        for law, search in reversed(searches.items()):  # The slowest first.
            tunings = search.propose(generation)
            for first in range(0, len(tunings), size):
                batches[pool.submit(try_tunings, scenario, law, tunings[first:][:size])] = law
        for batch in as_completed(batches):
            done += len(batch.result())
            advance(done + sum(run.done() for run in planned.values()))
        for batch, law in batches.items():  # In a fixed order, so that ties always fall alike.
            searches[law].learn(batch.result())

    times, ideal = instants(scenario)[1], yardstick.result()
    results, states = {}, {}
    for mode, run in planned.items():
        states[mode], outcome = run.result()
        planner = contest.planners[mode].planner
        settings = {"horizon": planner.horizon, "every": planner.every}
        results[mode] = _result([outcome], dict(settings), times, ideal)
    for law, search in searches.items():
        best = search.trials[0]
        assert best.states is not None
        tuning = {key: value for key, value in best.tuning._asdict().items() if value}
        states[law] = best.states
        results[law] = _result([trial.score for trial in search.trials], tuning, times, ideal)
    advance(contest.runs(trials))
    return Comparison(
        scenario=scenario.source.stem,
        seed=scenario.seed,
        notes=contest.notes,
        controllers=results,
        times=times.round(6).tolist(),
        ideal=ideal.tolist(),
    ), states


def _run_covey(scenario: Scenario) -> tuple[Array, Score]:
    """The run of `covey sim --fast`, in one process and without its logs."""
    samples: list[list[Array]] = []
    fleet = VirtualFleet(scenario, lambda *_: None, lambda _, states: samples.append(states))
    with contextlib.closing(fleet):
        while fleet.step():
            pass
    states = np.array(list(map(padded, samples)))
    positions = positions_in(states, build_vehicles(scenario))
    return states, score(scenario, build_density(scenario), positions)


def _ideal(scenario: Scenario) -> Array:
    times = instants(scenario)[1]
    return ideal_cost(build_density(scenario), scenario.arena, len(scenario.agents), times)


def _result(
    scores: list[Score], settings: dict[str, float], times: Array, ideal: Array
) -> ControllerResult:
    """Of the first of the scores."""
    costs, least_gap, collisions = scores[0]
    return ControllerResult(
        cost=late_mean(costs),
        cost_over_ideal=late_mean(costs) / late_mean(ideal),
        whole_run_over_ideal=costs.mean() / ideal.mean(),
        time_to_converge=round(time_to_converge(times, costs, ideal), 6),
        least_gap=least_gap if np.isfinite(least_gap) else None,
        collisions=collisions,
        settings=settings,
        trials=len(scores),
        colliding_trials=sum(other.collisions > 0 for other in scores),
        costs=costs.tolist(),
    )
