"""Runs every controller on one scenario, as tasks for a pool or a cluster."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from covey.checks.doubts import doubts_about
from covey.checks.runnable import require_runnable
from covey.common.arrays import Array
from covey.common.errors import Problem, ScenarioError
from covey.coordinator.coverage.cost import LocationalCost
from covey.coordinator.demand import build_density
from covey.experiments.compare.controllers import Controller, baselines
from covey.experiments.compare.own_models import UnsteerableError, own_steering
from covey.experiments.compare.results import PLANNERS, Comparison, ControllerResult
from covey.experiments.compare.scores import Score, instants, late_mean, score, time_to_converge
from covey.experiments.compare.search import GENERATIONS, Search, try_tunings
from covey.experiments.compare.situation import Moment, Situation, Stage
from covey.experiments.compare.states import padded, positions_in
from covey.models import build_vehicles
from covey.results.ideal import ideal_cost
from covey.scenario import Scenario
from covey.scenario.files import parse_scenario
from covey.scenario.paths import anchored
from covey.scenario.vehicles import PythonSpec
from covey.sim.harness.recording import Recording
from covey.system.runner import Runner

_LEFT_OUT = "faults", "hardware", "rig", "people", "instructions"
AGENTS_MAX = 64  # The filter is one dense program for the whole fleet.
_VEHICLE_TICKS_MAX = 2_000_000
_BATCH_VEHICLES = 128  # Tunings run side by side, which spreads numpy's overhead over them.
_BATCH_TUNINGS_MAX = 32


class Contest(NamedTuple):
    scenario: Scenario
    """What all controllers share."""
    planners: dict[str, Scenario]
    """The same for each of covey's planners that can run it."""
    controllers: list[Controller]
    notes: list[str]

    @property
    def usual_trials(self) -> int:
        """A run on samples takes several times as long."""
        return 128 if self.scenario.has_exact_moments else 32

    def runs(self, trials: int) -> int:
        return len(self.planners) + len(self.controllers) * trials


def arrange(scenario: Scenario, own: Sequence[Controller] = ()) -> Contest:
    """Refuses what the baselines cannot do, before anything runs."""
    if problems := _problems(scenario):
        raise ScenarioError(str(scenario.source), problems)
    tables = anchored(scenario).model_dump(mode="json", exclude_none=True)
    notes = []
    if dropped := [key for key in _LEFT_OUT if tables.pop(key, None)]:
        notes.append(f"Left out, as the baselines have no such thing: {', '.join(dropped)}.")
    if scenario.density and tables.pop("sensing", None):
        notes.append("[sensing] is left out: every controller is told the true demand.")
    shared = parse_scenario(tables, scenario.source)
    require_runnable(shared)
    if problems := list(_model_problems(shared)):
        raise ScenarioError(str(scenario.source), problems)

    planners = {}
    for mode in PLANNERS:
        defaults = {"planner.mode": mode, "planner.horizon": 0, "planner.every": 0}
        is_own = mode == shared.planner.mode
        variant = shared if is_own else parse_scenario(tables, scenario.source, defaults)
        try:
            require_runnable(variant)
            planners[mode] = variant
        except ScenarioError as error:
            notes.append(f"No {mode} planner: {error.problems[0].text.partition(';')[0]}.")

    density = build_density(shared)
    starts = np.tile([agent.start for agent in shared.agents], (shared.ticks + 1, 1, 1))
    if not late_mean(_score(shared, starts).costs) > 0:
        text = "there is no demand in the last third of the run, which is scored; shorten the run"
        raise scenario.refusal("duration", text)
    at_rest = Moment(Stage(shared, density), 0.0, starts[:1] * 1.0, 0.0 * starts[:1])
    for controller in own:  # Most slips show at the first tick.
        settings = {key: low for key, (low, _) in controller.ranges.items()}
        controller.started(settings)(Situation(at_rest, 0))
    return Contest(
        shared,
        planners,
        [*baselines(shared), *own],
        [*notes, *density.notes(), *doubts_about(shared)],
    )


def _problems(scenario: Scenario) -> list[Problem]:
    problems, agents = [], len(scenario.agents)
    if scenario.arena.dimension != 2:
        problems.append(Problem("arena.height", "the baselines are planar; use a 2-D arena"))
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
    contest: Contest, trials: int, pool: Runner, advance: Callable[[float], None]
) -> tuple[Comparison, dict[str, Array]]:
    """The findings, and each controller's states. `advance` is told how many runs are done."""
    scenario, agents = contest.scenario, len(contest.scenario.agents)
    searches, done = {each.name: Search(scenario, each, trials) for each in contest.controllers}, 0
    vehicles = min(_BATCH_VEHICLES, _VEHICLE_TICKS_MAX // scenario.ticks)
    size = min(vehicles // agents, _BATCH_TUNINGS_MAX)
    # These share the cores with the first generation.
    tasks: list[Callable[[], Any]] = [
        partial(_run_covey, each) for each in contest.planners.values()
    ]
    tasks.append(partial(_ideal, scenario))
    sizes, owners = [1] * len(contest.planners) + [0], [*contest.planners, ""]
    others: dict[str, Any] = {}
    for generation in range(min(GENERATIONS, trials)):
        for controller in reversed(contest.controllers):  # The slowest first.
            tunings = searches[controller.name].propose(generation)
            for first in range(0, len(tunings), size):
                tasks.append(partial(try_tunings, scenario, controller, tunings[first:][:size]))
                sizes.append(len(tunings[first:][:size]))
                owners.append(controller.name)
        # In a fixed order, so that ties always fall alike.
        for owner, count, outcome in zip(
            owners, sizes, pool.map(operator.call, tasks), strict=True
        ):
            if owner in searches:
                searches[owner].learn(outcome)
            else:
                others[owner] = outcome
            advance(done := done + count)
        tasks, sizes, owners = [], [], []

    times, ideal = instants(scenario)[1], others.pop("")
    results, states = {}, {}
    for mode in others:
        states[mode], outcome = others[mode]
        planner = contest.planners[mode].planner
        settings = {"horizon": planner.horizon, "every": planner.every}
        results[mode] = _result([outcome], dict(settings), times, ideal)
    for law, search in searches.items():
        best = search.trials[0]
        assert best.states is not None
        states[law] = best.states
        results[law] = _result([trial.score for trial in search.trials], best.tuning, times, ideal)
    return Comparison(
        scenario=scenario.source.stem,
        seed=scenario.seed,
        notes=contest.notes,
        controllers=results,
        times=times.round(6).tolist(),
        ideal=ideal.tolist(),
    ), states


def _run_covey(scenario: Scenario) -> tuple[Array, Score]:
    run = Recording.whole(scenario)
    states = np.array(list(map(padded, run.states)))
    return states, _score(scenario, positions_in(states, run.vehicles))


def _score(scenario: Scenario, positions: Array) -> Score:
    cost = LocationalCost(build_density(scenario), scenario, len(scenario.agents))
    return score(scenario, cost, positions)


def _ideal(scenario: Scenario) -> Array:
    times = instants(scenario)[1]
    return ideal_cost(build_density(scenario), scenario, len(scenario.agents), times)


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
