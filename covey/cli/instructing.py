"""What `send`, `release`, `close` and `open` share."""

import argparse
import contextlib
import re
from typing import Any

from covey.checks.instructions import InstructionCheck
from covey.cli.display import console, show_warnings
from covey.cli.fleets import one_fleet_from
from covey.cli.options import add_open_network
from covey.common.errors import RunError
from covey.operate.line import NetworkLine
from covey.scenario.live import parse_instruction
from covey.scenario.loading import announce

_PATIENCE_S = 5.0


def add_fleet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fleet", metavar="SCENARIO_OR_RUN", help="a scenario, or a running simulation's folder"
    )
    add_open_network(parser)
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # Or -1,2 would be taken for a flag.


def point(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]() ,").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no place; write it as 8,2.5") from None


def instruct(options: argparse.Namespace, kind: str, done: str, **keys: Any) -> int:
    """Exits with 1 unless every agent has acknowledged."""
    instruction, fleet = parse_instruction(kind, keys), one_fleet_from(options, "you mean")
    check = InstructionCheck(announce(fleet.scenario))
    with contextlib.closing(NetworkLine(fleet)) as line:
        if not line.wait_for_agents():
            raise RunError(f"no agent answers{line.explain(fleet.scenario.names)}")
        entry, warnings = check.check(instruction, line.held(), line.positions())
        missing = line.say(entry, _PATIENCE_S)
        statuses = dict(zip(fleet.scenario.names, line.status(), strict=True))
        if inside := [name for name, status in statuses.items() if status.inside]:
            warnings.append(f"Still inside a closed zone: {', '.join(inside)}.")
        if any(status.stopped for status in statuses.values()):
            warnings.append("The fleet is stopped, so nobody drives until that is lifted.")
        show_warnings(warnings)
        if missing:
            console.print(f"NOT acknowledged by {', '.join(missing)}.{line.explain(missing)}")
            console.print("Agents that have it pass it on to their neighbours.")
        else:
            console.print(f"{done} Every agent has acknowledged it.")
    return int(bool(missing))
