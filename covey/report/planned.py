"""One period from `covey plan`, as a run in which every vehicle is exactly on its plan."""

import dataclasses

import numpy as np

from covey.models import build_vehicles
from covey.report.history import DRIVING, LoggedPlan, read_history
from covey.report.run import Run
from covey.results.coverage import judged_ticks
from covey.results.folder import RunFolder
from covey.results.gaps import least_gap
from covey.results.safety.observer import Observer
from covey.results.summary import Summary, judge_coverage
from covey.results.trace import TraceStore
from covey.scenario import Scenario


def planned_run(folder: RunFolder, scenario: Scenario, store: TraceStore) -> Run:
    vehicles, ticks, trace = build_vehicles(scenario), np.array(store.ticks), store.at(store.ticks)
    histories = [
        dataclasses.replace(
            read_history([], store.ticks, scenario),
            ticks=ticks,
            modes=np.full(len(ticks), DRIVING),
            references=positions,
            plans=[LoggedPlan(0.0, 0, positions[:-1])],
        )
        for positions in trace.positions.swapaxes(0, 1)
    ]
    some = judged_ticks(store.ticks, scenario, whole=True)
    coverage, _, warnings = judge_coverage(scenario, [], trace.times[some], trace.positions[some])
    violations = sorted(Observer(scenario, vehicles).body_violations(trace))
    summary = Summary(
        safe=not violations,
        finished=True,
        duration=max(len(ticks) - 1, 0) * scenario.tracker.dt,
        cost=coverage.cost,
        cost_over_ideal=coverage.over_ideal,
        least_gap=least_gap(trace.positions, scenario.radii),
        violations=list(map(str, violations)),
        warnings=warnings,
        agents={},
    )
    return Run(folder, scenario, vehicles, histories, store, store.ticks, summary, is_plan=True)
