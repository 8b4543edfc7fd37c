import argparse
import contextlib

from covey.cli import options as shared
from covey.cli.display import console, progress, show_trackers, show_verdict
from covey.runner import Fleet, prepare, run_scenario
from covey.sim.launcher import ProcessFleet

EXAMPLE = "covey sim circle --fast --duration 10 --set planner.every=30"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario(parser)
    shared.add_out(parser)
    shared.add_duration(parser)
    parser.add_argument("--seed", type=int, metavar="N", help="for faults and virtual time")
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument(
        "--fast", action="store_true", help="run in virtual time: one seed gives one trace"
    )
    pace.add_argument("--watch", action="store_true", help="show the run live in a browser")


def run(options: argparse.Namespace) -> int:
    scenario = shared.scenario_from(options)
    show_trackers(prepare(scenario))
    how = "in virtual time" if options.fast else "in real time, a process each"
    console.print(f"Running {scenario.source.stem}: {len(scenario.agents)} agents {how}.")
    with progress(scenario.duration, "s") as advance, contextlib.ExitStack() as stack:
        unwatched = options.watch

        def on_step(fleet: Fleet) -> None:
            nonlocal unwatched
            if unwatched and isinstance(fleet, ProcessFleet):
                from covey.watch import watching

                unwatched = False
                console.print(f"Watch: {stack.enter_context(watching(fleet.live))}")
            advance(fleet.time())

        outcome = run_scenario(scenario, options.out, options.fast, on_step)
    return show_verdict(*outcome)
