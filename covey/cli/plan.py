import argparse
import contextlib
import json

from covey.checks.runnable import require_runnable
from covey.cli import options as shared
from covey.cli.display import console
from covey.experiments.offline import Iterate, plan_offline
from covey.models import build_vehicles
from covey.report import measures, write_text
from covey.report.page import page
from covey.report.planned import planned_run
from covey.report.run import Run
from covey.results.folder import RunFolder
from covey.results.trace import TraceStore, TraceWriter
from covey.scenario import Scenario
from covey.scenario.loading import announce, find_scenario
from covey.system.spawn import interruption
from covey.system.workers import core_count

EXAMPLE = "covey plan circle\n  covey plan circle --set planner.horizon=1    # Lloyd's algorithm"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    shared.add_out(parser)
    parser.add_argument(
        "--iterations", type=shared.count, default=100, metavar="N", help="at most; default: 100"
    )


def run(options: argparse.Namespace) -> int:
    scenario = announce(_periodic(options))
    require_runnable(scenario, offline=True)
    folder, costs = RunFolder.create(scenario, options.out), list[float]()
    workers = core_count() if scenario.planner.horizon > 1 else 1
    iterates = plan_offline(scenario, options.iterations, workers)
    with interruption() as interrupted, contextlib.closing(iterates):
        for best in iterates:
            console.print(f"iteration {len(costs):3}   cost {best.cost:.6g}")
            costs.append(best.cost)
            if interrupted.is_set():
                break
    planned = _save(folder, scenario, best, costs)
    write_text(folder.report_file, page(planned, measures.costs(planned)))
    for warning in planned.summary.warnings:
        console.print(f"Warning: {warning}")
    console.print(f"One period: {folder.trace_file}\nCosts: {folder.path / 'iterations.csv'}")
    console.print(f"Report: {folder.report_file}")
    return int(interrupted.is_set())


def _periodic(options: argparse.Namespace) -> Scenario:
    """The scenario for a periodic planner. A nonperiodic horizon means nothing to that."""
    overrides = shared.overrides_from(options)
    if find_scenario(options.scenario, overrides).planner.mode != "periodic":
        overrides = {"planner.horizon": 0} | overrides | {"planner.mode": "periodic"}
    scenario = find_scenario(options.scenario, overrides)
    duration = scenario.planner.horizon * scenario.tracker.dt
    return scenario.model_copy(update={"duration": duration})


def _save(folder: RunFolder, scenario: Scenario, best: Iterate, costs: list[float]) -> Run:
    vehicles = build_vehicles(scenario)
    with contextlib.closing(TraceWriter(folder.trace_file, scenario, vehicles)) as trace:
        for tick in range(scenario.planner.horizon + 1):
            trace.write(tick, [plan.window(tick, 1).states[0] for plan in best.plans])
    rows = "".join(f"{iteration},{cost!r}\n" for iteration, cost in enumerate(costs))
    write_text(folder.path / "iterations.csv", f"iteration,cost\n{rows}")
    planned = planned_run(folder, scenario, TraceStore.read(folder.trace_file, scenario))
    summary = {
        "format": 1,
        "cost": best.cost,
        "costs": costs,
        "least_gap": planned.summary.least_gap,
    }
    write_text(folder.plan_file, json.dumps(summary, indent=2) + "\n")
    return planned
