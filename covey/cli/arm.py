import argparse
import asyncio

from agent.arming import UNARMED
from covey.cli.display import console
from covey.cli.fleets import add_fleet, fleets_from
from covey.live import LiveFleet
from covey.operator import Operator
from protocol.errors import InputError
from protocol.messages import Heartbeat

EXAMPLE = "covey arm lab.toml"
_LISTEN_S = 1.0
_PATIENCE_S = 3.0
_HELD = (UNARMED, "it is stopped")  # The statuses of an agent that only an operator holds back.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)


def run(options: argparse.Namespace) -> int:
    fleets = fleets_from(options)
    if len(fleets) > 1 and fleets[0].run:
        raise InputError("several simulations are running; name the folder of the one to arm")
    return asyncio.run(_arm(fleets[0]))


async def _arm(fleet: LiveFleet) -> int:
    async with Operator(fleet.addresses) as operator:
        await asyncio.sleep(_LISTEN_S)
        beats = {name: operator.latest.get(i) for i, name in enumerate(fleet.scenario.names)}
        for name, beat in beats.items():
            console.print(f"{name}: {_describe(beat)}")
        if unready := [name for name, beat in beats.items() if not _is_ready(beat)]:
            console.print(
                f"NOT armed, because of {', '.join(unready)}. "
                "To let the others drive on regardless, run `covey stop --lift`."
            )
            return 1
        if missing := await operator.set_stop(False, _PATIENCE_S):
            await operator.set_stop(True, _PATIENCE_S)
            console.print(f"NOT armed: {', '.join(missing)} did not acknowledge. Stopped again.")
            return 1
    console.print("Armed: the vehicles will move. `covey stop` stops them.")
    return 0


def _is_ready(beat: Heartbeat | None) -> bool:
    return beat is not None and (beat.status.startswith(_HELD) or beat.mode != "parked")


def _describe(beat: Heartbeat | None) -> str:
    if beat is None:
        return "is not heard; start its agent"
    status = "ready" if beat.status.startswith(_HELD) else beat.status
    battery = "" if beat.battery is None else f" (battery {beat.battery:.1f} V)"
    return "".join(filter(str.isprintable, status)) + battery
