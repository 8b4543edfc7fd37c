"""The command line. Each command is a module here with `EXAMPLE`, `add_arguments` and `run`."""

import argparse
import errno
import importlib
import importlib.metadata
import os
import sys

from covey.common.errors import InputError, RunError
from covey.system.spawn import ONE_THREAD, hurry

COMMANDS = {
    "sim": "simulate a fleet, in real time or with --fast",
    "check": "validate a scenario, and say what would not work on this machine",
    "examples": "list the bundled scenarios, or copy one to edit",
    "schema": "print the JSON Schema of scenarios, for editors",
    "plan": "plan periodic coverage offline (Algorithm 1)",
    "place": "print the best spots for the agents, and drive nobody",
    "paper": "run the paper's experiments, and set each claim beside the result",
    "compare": "run covey's planners beside Lloyd, the TVD laws and your own controller",
    "sweep": "run a scenario for many values and seeds, and give a table and a figure",
    "chaos": "run random fault schedules, and shrink any that breaks safety",
    "report": "rebuild a run's report from its logs, or export figures and a video",
    "watch": "watch, steer and stop a running fleet in a browser",
    "rviz": "publish a running fleet's plans and cells, for RViz",
    "agent": "run one agent on its own computer",
    "world": "run the simulated world alone, for a rehearsal on separate computers",
    "relay": "share one connection to the cameras among any number of agents",
    "keygen": "make the keys for a fleet on a network",
    "stop": "stop a running fleet, or lift the stop",
    "arm": "let real vehicles move: they begin stopped",
    "absent": "tell a fleet that a vehicle is out of the arena",
    "send": "send a robot to a place; the others take its work",
    "release": "let a robot that was sent cover again",
    "close": "close a zone to every vehicle",
    "open": "open a zone again",
    "fit": "fit a real vehicle's motor or speed loop, and its delay, to a run's log",
}


def main(arguments: list[str] | None = None) -> int:
    """Exit 0: all is well. 1: a run was unsafe or did not finish. 2: bad input."""
    os.environ.update(ONE_THREAD)  # Before numpy loads.
    if arguments is None and sys.argv[1:2] == ["stop"]:
        hurry()  # On a busy computer it would otherwise wait for the very agents that it stops.
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        options = _parser(arguments).parse_args(arguments)
        return int(options.run(options))
    except (InputError, RunError) as error:
        for line in str(error).splitlines():
            print(f"covey: {line}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        print(
            f"covey: {error.filename or 'the disk'}: {error.strerror}; make room", file=sys.stderr
        )
        return 1
    except KeyboardInterrupt:
        print("covey: interrupted", file=sys.stderr)
        return 1


def _parser(arguments: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="covey",
        description="Spread a fleet over a moving density, without collisions.",
        epilog="example: covey sim circle",
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("covey"))
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if arguments[:1] == [name]:  # Only this one is loaded, so that `stop` starts at once.
            module = importlib.import_module(f"covey.cli.{name}")
            module.add_arguments(command)
            command.epilog = f"example:\n  {module.EXAMPLE}"
            command.set_defaults(run=module.run)
    return parser
