import argparse
import asyncio
import math
import time

from covey.cli.fleets import add_fleet, fleets_from
from covey.cli.options import seconds
from covey.operate.operator import Operator, by_cause
from covey.operate.running import LiveFleet

EXAMPLE = "covey stop fleet.toml\n  covey stop fleet.toml --lift"
_REPORT_S = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)
    parser.add_argument("--lift", action="store_true", help="let the fleet drive again")
    parser.add_argument(
        "--timeout",
        type=seconds,
        default=math.inf,
        metavar="S",
        help="give up on agents that have not answered; default: keep trying until Ctrl-C",
    )


def run(options: argparse.Namespace) -> int:
    async def instruct_all() -> list[bool | BaseException]:
        orders = [_instruct(fleet, options) for fleet in fleets]
        # A fleet whose keys are unusable must not keep the others from stopping.
        return await asyncio.gather(*orders, return_exceptions=True)

    fleets = fleets_from(options)
    if len(fleets) > 1 and not fleets[0].run:
        print("This goes to the agents at the scenario's addresses, and to its simulations.")
    outcomes = asyncio.run(instruct_all())
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome
    return 0 if all(outcomes) else 1


async def _instruct(fleet: LiveFleet, options: argparse.Namespace) -> bool:
    what, deadline = "lift" if options.lift else "stop", time.monotonic() + options.timeout
    where, told = f" ({fleet.run})" if fleet.run else "", dict[str, str]()
    async with Operator(fleet.addresses) as operator:
        order = asyncio.create_task(operator.set_stop(not options.lift, options.timeout))
        while not (await asyncio.wait([order], timeout=_REPORT_S))[0]:
            if not fleet.is_running():
                order.cancel()
                print(f"The simulation{where} has ended, so there is nothing to {what}.")
                return True
            if time.monotonic() < deadline:
                causes = operator.causes(operator.awaited)
                news = {name: cause for name, cause in causes.items() if told.get(name) != cause}
                _say(f"Repeating the {what} to {', '.join(causes)}.", news)
                told = causes
        missing = operator.causes(order.result())
    if missing:
        _say(f"The {what} was NOT acknowledged by {', '.join(missing)}{where}.", missing)
    elif options.lift:
        print(f"Lifted{where}: every agent has acknowledged, and the vehicles will move.")
    else:
        print(f"Stopped{where}: every agent has acknowledged. It holds until `covey stop --lift`.")
    return not missing


def _say(headline: str, causes: dict[str, str]) -> None:
    print(headline, *by_cause(causes), sep="\n  ", flush=True)
