"""One period from `covey plan`, as a run in which every vehicle is exactly on its plan."""

import dataclasses

import numpy as np

from covey.checks.doubts import doubts_about
from covey.common.errors import InputError
from covey.coordinator.demand import build_density
from covey.models import build_vehicles
from covey.report.history import DRIVING, LoggedPlan, read_history
from covey.report.run import Run
from covey.results.coverage import Coverage, coverage_from
from covey.results.folder import RunFolder
from covey.results.gaps import least_gaps
from covey.results.safety.observer import Observer
from covey.results.summary import Summary
from covey.results.trace import Trace
from covey.scenario import Scenario


def planned_run(folder: RunFolder, scenario: Scenario, trace: Trace) -> Run:
    vehicles, ticks = build_vehicles(scenario), np.arange(len(trace.times))
    histories = [
        dataclasses.replace(
            read_history([]),
            ticks=ticks,
            modes=np.full(len(ticks), DRIVING),
            references=positions,
            plans=[LoggedPlan(0.0, 0, positions[:-1])],
        )
        for positions in trace.positions.swapaxes(0, 1)
    ]
    try:
        density, everyone = build_density(scenario), [True] * len(vehicles)
        coverage = coverage_from(0, density, scenario.arena, trace, everyone)
        warnings = doubts_about(scenario)
    except InputError as error:
        coverage, warnings = Coverage(), [f"There is no cost, because {error}"]
    violations = sorted(Observer(scenario, vehicles).body_violations(trace))
    gaps = least_gaps(trace.positions, np.array([vehicle.radius for vehicle in vehicles]))
    summary = Summary(
        safe=not violations,
        finished=True,
        duration=max(len(ticks) - 1, 0) * scenario.tracker.dt,
        cost=coverage.cost,
        cost_over_ideal=coverage.over_ideal,
        least_gap=float(gaps.min()) if len(vehicles) > 1 else None,
        violations=list(map(str, violations)),
        warnings=warnings,
        agents={},
    )
    title = folder.path.resolve().name
    return Run(title, scenario, vehicles, histories, trace, summary, is_plan=True)
