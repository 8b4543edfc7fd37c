import argparse
import asyncio
from pathlib import Path

import casadi as ca

from covey.agent.world.margins import margins_for
from covey.checks.account import account_of
from covey.checks.doubts import doubts_about
from covey.checks.live import check_live
from covey.checks.reach import Reach, reach_of
from covey.checks.runnable import require_runnable
from covey.cli import options as shared
from covey.cli.display import console, show_trackers, show_warnings
from covey.common.errors import InputError, RunError, ScenarioError
from covey.formats.remarks import counted
from covey.hardware.interfaces.extras import require_extras
from covey.models import build_vehicles
from covey.scenario import Scenario
from covey.scenario.files import written_tables
from covey.sim.runner import prepare
from covey.system.workers import core_count

EXAMPLE = (
    "covey check circle\n  covey check rooms --picture rooms.png\n  covey check lab.toml --live"
)
_TICKS_PER_CORE_S = 150  # With their plans and messages: five agents at 30 Hz.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    parser.add_argument(
        "--picture",
        type=Path,
        metavar="FILE",
        help="save the arena, the density and the starts as read, in a .png, .svg or .pdf file",
    )
    parser.add_argument(
        "--live",
        action="store_true",
        help="also listen to the cameras and the cars of [hardware]; nothing moves",
    )
    parser.add_argument(
        "--car",
        action="append",
        metavar="NAME",
        help="with --live: only this car's link is on this computer; may be repeated",
    )


def run(options: argparse.Namespace) -> int:
    scenario = shared.scenario_from(options)
    reach = _draw(scenario, options.picture) if options.picture else None
    require_extras(scenario)
    if options.car and not options.live:
        raise InputError("--car needs --live; add it")
    if options.live and not _is_well_live(scenario, options.car):
        return 1
    trackers = prepare(scenario)
    if not ca.has_nlpsol("ipopt"):
        raise RunError("this casadi has no IPOPT; run pip install --force-reinstall casadi")
    planner, agents = scenario.planner, len(scenario.agents)
    console.print(
        f"{scenario.source}: valid. {counted(agents, 'agent')}, {scenario.duration:g} s, "
        f"{planner.mode} planner with a horizon of {planner.horizon} ticks and a round every "
        f"{planner.every}."
    )
    written = written_tables(scenario.source, shared.overrides_from(options))
    for line in account_of(scenario, written):
        console.print(line)
    show_trackers(trackers)
    for name, vehicle in dict(
        zip((agent.vehicle for agent in scenario.agents), build_vehicles(scenario), strict=True)
    ).items():
        margins, speed = margins_for(scenario, vehicle), vehicle.model.speed_max
        console.print(
            f"{name}: plans keep the centres of two "
            f"{2 * (margins.clearance_m + margins.planner_m):.3f} m apart. From {speed:.3g} m/s "
            f"one stops in {speed * vehicle.stopping_time_s / 2:.2f} m."
        )
    show_warnings(doubts_about(scenario, reach))
    cores = core_count()
    if agents > (most := int(_TICKS_PER_CORE_S * scenario.tracker.dt * cores + 0.5)):
        console.print(
            f"Warning: on {counted(cores, 'core')}, a simulation in real time holds about "
            f"{counted(most, 'agent')} at this tracker.dt, and this has {agents}; use --fast."
        )
    return 0


def _draw(scenario: Scenario, path: Path) -> Reach:
    """Also of a scenario that will be refused, since the picture may show why."""
    from covey.report.picture import check_picture, write_picture  # matplotlib loads slowly.

    check_picture(path)
    try:
        require_runnable(scenario)
        reach, keys = reach_of(scenario), set()
    except ScenarioError as error:
        reach, keys = Reach(), {problem.key for problem in error.problems}
    refused = [index for index in range(len(scenario.agents)) if f"agents[{index}].start" in keys]
    write_picture(scenario, path, reach, refused)
    console.print(f"Picture: {path}")
    return reach


def _is_well_live(scenario: Scenario, cars: list[str] | None) -> bool:
    if scenario.hardware is None:
        raise scenario.refusal("hardware", "is missing, so there is nothing live to check; add it")
    for name in sorted(set(cars or ()) - set(scenario.names)):
        raise InputError(f"--car {name}: no such agent; use one of {', '.join(scenario.names)}")
    findings = asyncio.run(check_live(scenario, list(dict.fromkeys(cars or scenario.names))))
    width = max(len(finding.subject) for finding in findings)
    for good, subject, text in findings:
        line = f"{'ok  ' if good else 'FAIL'}  {subject:{width}}  {text}"
        console.print(line, style=None if good else "bold red")
    return all(finding.good for finding in findings)
