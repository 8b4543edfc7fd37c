import argparse
import asyncio
import math
import time
from collections.abc import Iterator, Sequence

from covey.cli.display import console
from covey.cli.fleets import add_fleet, indices_of, one_fleet_from
from covey.common.errors import InputError
from covey.operate.operator import Operator, by_cause
from covey.operate.running import LiveFleet
from covey.protocol.wire.messages import ConfirmStarts, Heartbeat, SetAbsences
from covey.scenario import Scenario

EXAMPLE = (
    "covey arm lab.toml\n  covey arm lab.toml --without blue\n"
    "  covey arm turtlebots.toml --at-start tb1 tb2"
)
_LISTEN_S = 1.0
_PATIENCE_S = 3.0
_AT_START_M = 0.05
_READY = "stopped", "unarmed"  # Nothing but an operator holds such an agent back.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)
    parser.add_argument(
        "--without",
        action="append",
        default=[],
        metavar="AGENT",
        help="do not wait for this agent, which is not running; its vehicle stays an obstacle",
    )
    parser.add_argument(
        "--at-start",
        action="extend",
        nargs="+",
        default=[],
        metavar="AGENT",
        help="confirm that this vehicle stands on its `start`, where its odometry was just reset",
    )


def run(options: argparse.Namespace) -> int:
    fleet = one_fleet_from(options, "to arm")
    hardware = fleet.scenario.hardware
    if options.at_start and not (hardware and hardware.mocap.origin_at_start):
        raise InputError("--at-start: is only for poses with `hardware.mocap.origin_at_start`")
    without, at_start = indices_of(fleet, options.without), indices_of(fleet, options.at_start)
    return asyncio.run(_arm(fleet, without, at_start))


async def _arm(fleet: LiveFleet, without: set[int], at_start: set[int]) -> int:
    async with Operator(fleet.addresses) as operator:
        names, deadline = fleet.scenario.names, time.monotonic() + _PATIENCE_S
        listened_at, is_complete = time.monotonic() + _LISTEN_S, False
        # A name or a large fleet may take longer.
        while time.monotonic() < (listened_at if is_complete else max(listened_at, deadline)):
            operator.send(SetAbsences(entries=()))  # Each agent answers with those it knows of.
            if at_start:  # Every agent follows every vehicle's odometry, so each needs the word.
                operator.send(ConfirmStarts(agents=tuple(sorted(at_start))))
            await asyncio.sleep(0.1)
            operator.excuse(without)
            is_complete = not any(map(operator.trouble, set(range(len(names))) - operator.excused))
            if at_start and not is_complete:  # The last to be reached needs time to take it too.
                listened_at = min(time.monotonic(), deadline) + _LISTEN_S
        if len(operator.excused) == len(names):
            raise InputError("that leaves no agent to arm")
        unready = _survey(operator, names, without)
        if doubts := list(_doubts(operator, fleet.scenario, at_start)):
            console.print("\n".join(doubts))
            return 1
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


def _survey(operator: Operator, names: Sequence[str], without: set[int]) -> list[str]:
    """Say how each agent is. Return those that keep the fleet from being armed."""
    beats = operator.latest.items()
    # A lift changes nothing for the others of a running fleet, so they may well be parked.
    is_rejoining = any(operator.hold(i) == "unarmed" and _is_running(beat) for i, beat in beats)
    unready = []
    for index, name in enumerate(names):
        trouble, beat = operator.trouble(index), operator.latest.get(index)
        if trouble or beat is None:
            text = f"is not {'reached' if beat else 'heard'}: {trouble}"
            is_ready = may_stand = False
        else:
            is_held = operator.hold(index) in _READY
            text, is_ready = _describe(beat, is_held), is_held or beat.mode != "parked"
            may_stand = is_rejoining and _is_running(beat)
        if index in operator.excused and not is_ready:
            text = "left out" if index in without else "declared absent"
        elif not (is_ready or may_stand):
            unready.append(name)
        console.print(f"{name}: {text}")
    return unready


def _doubts(operator: Operator, scenario: Scenario, at_start: set[int]) -> Iterator[str]:
    """About where vehicles are. Each holds the whole fleet, since a peer might hit that vehicle."""
    for index, beat in sorted(operator.latest.items()):
        agent = scenario.agents[index]
        if index in operator.absences.absent:
            continue
        if operator.hold(index) == "unplaced":
            yield f"NOT armed, while {agent.name} says: {_describe(beat)}"
        elif beat.mode != "driving" and operator.hold(index) is None:
            yield f"NOT armed: {agent.name} runs an older covey; update it, or arm from that one"
        elif index in at_start and beat.state and scenario.hardware:
            away_m = math.dist(beat.state[: len(agent.start)], agent.start)
            if away_m > _AT_START_M + scenario.hardware.mocap.error:
                yield (
                    f"NOT armed: by its odometry {agent.name} is {away_m:.2f} m from its start. If "
                    "it is on it, launch its bringup again; if not, leave out `--at-start`."
                )


def _is_running(beat: Heartbeat) -> bool:
    return beat.shift is not None and not beat.latch.stopped


def _describe(beat: Heartbeat, is_ready: bool = False) -> str:
    status = "ready" if is_ready else beat.status
    battery = "" if beat.battery is None else f" (battery {beat.battery:.1f} V)"
    return "".join(filter(str.isprintable, status)) + battery
