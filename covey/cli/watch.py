import argparse
import asyncio

from covey.cli.display import console
from covey.cli.fleets import add_fleet, fleets_from
from covey.common.errors import InputError
from covey.operate.watch.access import Access, listen
from covey.operate.watch.server import serve
from covey.scenario.loading import announce

EXAMPLE = "covey watch\n  covey watch fleet.toml --listen 127.0.0.1:8400"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_fleet(parser)
    parser.add_argument(
        "--listen",
        type=_address,
        default=(),
        metavar="HOST:PORT",
        help="where to serve the page; default: a free port on loopback",
    )


def run(options: argparse.Namespace) -> int:
    fleet, *others = fleets_from(options)
    if others and fleet.run:
        folders = ", ".join(str(one.run) for one in (fleet, *others))
        raise InputError(f"several simulations are running; name one of {folders}")
    announce(fleet.scenario)

    with listen(*options.listen) as listener:
        access = Access.of(listener)
        console.print(f"Watch: {access.url}")
        if not access.private:
            console.print(
                "The page is not encrypted: whoever reads this network's traffic can take its "
                "token, and steer the fleet. On a network that you do not trust, tunnel with ssh."
            )
        console.print("Ctrl-C ends the page, and leaves the fleet as it is.")
        asyncio.run(serve(fleet, access, listener, fleet.is_running))
    if not fleet.is_running():
        console.print("The simulation has ended.")
    return 0


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host.isascii() and host and port.isdecimal() and int(port) < 2**16):
        raise argparse.ArgumentTypeError(f"{text!r} is no address; write it as 127.0.0.1:8400")
    return host, int(port)
