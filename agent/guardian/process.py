"""The guardian's process. It alone talks to the car, and stops it if the agent cannot."""

import contextlib
import math
import threading
import time
from collections.abc import Callable

import zmq
from filelock import FileLock, Timeout

from covey.agent.guardian.guardian import Guardian
from covey.agent.runtime.setup import AgentSetup
from covey.common.errors import RunError
from covey.hardware.emulators.simulated import SimulatedLink
from covey.hardware.interfaces import CarLink
from covey.protocol.network.transport import Network, Socket, drain
from covey.protocol.wire.codec import BadMessageError, decode, encode
from covey.protocol.wire.messages import TEXT_MAX, Order
from covey.system.spawn import child_setup, hurry, interruption

_STATUS_S = 0.1


def run_guardian(
    setup: AgentSetup,
    ending: threading.Event,
    spoil: Callable[[CarLink], CarLink] | None = None,
) -> None:
    """With `spoil` a test harness comes between the guardian and the vehicle."""
    with contextlib.ExitStack() as stack:
        try:  # The guardian of a former life may still be braking.
            stack.enter_context(FileLock(setup.private / f"{setup.index}.lock", timeout=10))
        except Timeout:
            raise RunError("its vehicle already has a guardian; end the other agent") from None
        network = Network(setup.addresses.keys(setup.name))
        stack.callback(network.close)
        link = _open_link(setup, network)
        stack.callback(link.close)
        link, scenario = spoil(link) if spoil else link, setup.scenario
        orders = network.bind(zmq.SUB, setup.local_endpoint("orders"))
        reports = network.bind(zmq.PUB, setup.local_endpoint("link"))
        may_lose = scenario.hardware is not None or spoil is not None
        guardian = Guardian(
            scenario.tracker.dt, may_lose * scenario.safety.link_gap, time.monotonic()
        )
        stack.callback(_bring_to_rest, guardian, link)
        _serve(setup, guardian, link, orders, reports, ending)


def _open_link(setup: AgentSetup, network: Network) -> CarLink:
    if setup.scenario.hardware is not None:
        from covey.hardware.links import open_link

        return open_link(setup.scenario, setup.index)
    assert setup.addresses.world is not None
    return SimulatedLink(network, setup.addresses.world, setup.index)


def _serve(
    setup: AgentSetup,
    guardian: Guardian,
    link: CarLink,
    orders: Socket,
    reports: Socket,
    ending: threading.Event,
) -> None:
    status, status_at, reported_at = _status(link), time.monotonic(), -math.inf
    while not ending.is_set() and not setup.is_orphan():
        wait = min(max(guardian.next_at - time.monotonic(), 0.0), _STATUS_S)
        for data in drain(orders, wait_s=wait):
            with contextlib.suppress(BadMessageError):
                if isinstance(order := decode(data), Order):
                    guardian.accept(order, time.monotonic())
        if (now := time.monotonic()) >= guardian.next_at and (command := guardian.command(now)):
            link.send(*command)
        before = status
        if now - status_at >= _STATUS_S:
            status, status_at = _status(link), now
        if guardian.has_news or status != before or now - reported_at >= _STATUS_S:
            reports.send(encode(guardian.report(now, *status)))
            reported_at = now


def _status(link: CarLink) -> tuple[str | None, float | None]:
    """Its trouble, and the battery."""
    status = link.status()
    trouble, battery = status.get("trouble"), status.get("battery")
    return (
        str(trouble)[:TEXT_MAX] if trouble else None,
        battery if isinstance(battery, float) and abs(battery) < 1e6 else None,
    )


def _bring_to_rest(guardian: Guardian, link: CarLink) -> None:
    while command := guardian.command(now := time.monotonic()):
        link.send(*command)
        if guardian.is_done(now):
            return
        time.sleep(max(guardian.next_at - time.monotonic(), 0.0))


if __name__ == "__main__":
    hurry()
    with interruption() as ending, child_setup() as setup:
        run_guardian(setup, ending)
