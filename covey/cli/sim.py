import argparse
import contextlib
import shlex

from covey.checks.doubts import IDLE_SEEDS
from covey.cli import options as shared
from covey.cli.display import console, progress, show_trackers, show_verdict, show_warnings
from covey.common.errors import InputError
from covey.hardware.emulators.staging import rehearsed, with_tyres, without_hardware
from covey.hardware.interfaces.extras import require_extras
from covey.scenario import Scenario
from covey.sim.launcher import ProcessFleet
from covey.sim.runner import Driver, prepare, run_scenario

EXAMPLE = "covey sim circle --fast --duration 10 --set planner.every=30"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    shared.add_out(parser)
    shared.add_duration(parser)
    parser.add_argument("--seed", type=int, metavar="N", help="for [fleet], faults and noise")
    parser.add_argument(
        "--no-report", action="store_true", help="draw no report; `covey report` can do so later"
    )
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument(
        "--fast", action="store_true", help="run in virtual time: one seed gives one trace"
    )
    pace.add_argument("--watch", action="store_true", help="show the run live in a browser")
    plant = parser.add_mutually_exclusive_group()
    plant.add_argument(
        "--rig",
        choices=("qualisys", "optitrack", "ros2"),
        help="rehearse the hardware path in real time, against emulated poses and vehicles",
    )
    plant.add_argument(
        "--tyres",
        action="store_true",
        help="with --fast: the rig's vehicles, which slip or lag, and its noisy and late poses",
    )
    parser.add_argument(
        "--robots",
        type=shlex.split,
        default=[],
        metavar="COMMAND",
        help="with --rig ros2: a program of your own that plays the robots",
    )


def run(options: argparse.Namespace) -> int:
    scenario = _staged(shared.scenario_from(options), options)
    show_trackers(prepare(scenario))
    show_warnings(scenario.arena.warnings)  # The verdict repeats these, among all others.
    if scenario.people and not scenario.people.has_tracker:
        show_warnings(
            ["No vehicle drives until a program calls set_people, or people.file is given."]
        )
    if options.seed is not None and not scenario.uses_seed:
        show_warnings([IDLE_SEEDS])
    how = "in virtual time" if options.fast else "in real time, a process each"
    if scenario.hardware:
        how += f", on the {options.rig} rig" if options.rig else ", with tyres"
    console.print(f"Running {scenario.source.stem}: {len(scenario.agents)} agents {how}.")
    with progress(scenario.duration, "s") as advance, contextlib.ExitStack() as stack:
        unwatched, report = options.watch, not options.no_report

        def on_step(fleet: Driver) -> None:
            nonlocal unwatched
            if unwatched and isinstance(fleet, ProcessFleet):
                from covey.operate.watch import watching

                unwatched = False
                console.print(f"Watch: {stack.enter_context(watching(fleet.live))}")
            advance(fleet.time())

        def on_end() -> None:
            console.print(f"Judging the run{', and writing its report' * report}.")

        outcome = run_scenario(
            scenario, options.out, options.fast, on_step, on_end=on_end, report=report
        )
    return show_verdict(*outcome)


def _staged(scenario: Scenario, options: argparse.Namespace) -> Scenario:
    if options.rig and options.fast:
        raise InputError("--rig runs in real time; for its cars in virtual time use --fast --tyres")
    if options.tyres and not options.fast:
        raise InputError("--tyres needs --fast; in real time use --rig qualisys")
    if options.robots and options.rig != "ros2":
        raise InputError("--robots needs --rig ros2; add it")
    if options.robots and any(fault.kind == "push" for fault in scenario.faults):
        raise InputError('--robots cannot be pushed; remove the faults of the kind "push"')
    if options.rig:
        scenario = rehearsed(scenario, options.rig, options.robots)
        require_extras(scenario)
        return scenario
    return with_tyres(scenario) if options.tyres else without_hardware(scenario)
