import argparse
import asyncio
import time

from covey.agent.messaging.arming import UNARMED
from covey.cli.display import console
from covey.cli.fleets import add_fleet, indices_of, one_fleet_from
from covey.operate.operator import Operator, by_cause
from covey.operate.running import LiveFleet
from covey.protocol.common.errors import InputError
from covey.protocol.wire.messages import Heartbeat, SetAbsences

EXAMPLE = "covey arm lab.toml\n  covey arm lab.toml --without blue"
_LISTEN_S = 1.0
_PATIENCE_S = 3.0
_HELD = (UNARMED, "it is stopped")  # The statuses of an agent that only an operator holds back.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)
    parser.add_argument(
        "--without",
        action="append",
        default=[],
        metavar="AGENT",
        help="do not wait for this agent, which is not running; its vehicle stays an obstacle",
    )


def run(options: argparse.Namespace) -> int:
    fleet = one_fleet_from(options, "to arm")
    return asyncio.run(_arm(fleet, indices_of(fleet, options.without)))


async def _arm(fleet: LiveFleet, without: set[int]) -> int:
    async with Operator(fleet.addresses) as operator:
        names, deadline = fleet.scenario.names, time.monotonic() + _PATIENCE_S
        listened_at, is_complete = time.monotonic() + _LISTEN_S, False
        # A name or a large fleet may take longer.
        while time.monotonic() < (listened_at if is_complete else max(listened_at, deadline)):
            operator.send(SetAbsences(entries=()))  # Each agent answers with those it knows of.
            await asyncio.sleep(0.1)
            operator.excuse(without)
            is_complete = not any(map(operator.trouble, set(range(len(names))) - operator.excused))
        if len(operator.excused) == len(names):
            raise InputError("that leaves no agent to arm")
        unready = []
        for index, name in enumerate(names):
            trouble, beat = operator.trouble(index), operator.latest.get(index)
            if index in operator.excused and (trouble or beat is None or not _is_ready(beat)):
                console.print(f"{name}: {'left out' if index in without else 'declared absent'}")
                continue
            if trouble or beat is None:
                console.print(f"{name}: is not {'reached' if beat else 'heard'}: {trouble}")
            else:
                console.print(f"{name}: {_describe(beat)}")
            if trouble or beat is None or not _is_ready(beat):
                unready.append(name)
        if unready:
            console.print(
                f"NOT armed, because of {', '.join(unready)}. "
                "To arm the others, add `--without AGENT`; for a vehicle that is out of the arena, "
                "run `covey absent` first."
            )
            return 1
        if missing := await operator.set_stop(False, _PATIENCE_S):
            causes = operator.causes(missing)
            await operator.set_stop(True, _PATIENCE_S)
            console.print(f"NOT armed: {', '.join(missing)} did not acknowledge. Stopped again.")
            for line in by_cause(causes):
                console.print(f"  {line}")
            return 1
    console.print("Armed: the vehicles will move. `covey stop` stops them.")
    return 0


def _is_ready(beat: Heartbeat) -> bool:
    return beat.status.startswith(_HELD) or beat.mode != "parked"


def _describe(beat: Heartbeat) -> str:
    status = "ready" if beat.status.startswith(_HELD) else beat.status
    battery = "" if beat.battery is None else f" (battery {beat.battery:.1f} V)"
    return "".join(filter(str.isprintable, status)) + battery
