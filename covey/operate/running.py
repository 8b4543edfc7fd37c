"""Where this user's running fleets keep their sockets, and how an operator finds them."""

import contextlib
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from covey.common.errors import InputError, RunError
from covey.protocol.network.addresses import AddressBook
from covey.results.folder import RunFolder
from covey.scenario import Scenario

_SOCKET_PATH_MAX = 50  # Leaves room within the 104 bytes that a Unix socket's path may have.


class LiveFleet(NamedTuple):
    scenario: Scenario
    addresses: AddressBook
    run: Path | None

    def is_running(self) -> bool:
        """Only a simulation is known to be over, since it takes its sockets' folder along."""
        outlet = self.addresses.agents[0].outlet
        return self.run is None or Path(outlet.removeprefix("ipc://")).parent.exists()


def private_root() -> Path:
    base = tempfile.gettempdir()
    root = Path(base if len(base) <= _SOCKET_PATH_MAX else "/tmp", f"covey-{os.getuid()}")
    root.mkdir(mode=0o700, exist_ok=True)
    status = root.lstat()
    if status.st_uid != os.getuid() or stat.S_IMODE(status.st_mode) & 0o077:
        raise RunError(f"{root} is open to other users; remove it, or set TMPDIR")
    return root


@contextlib.contextmanager
def announced(run: Path) -> Iterator[Path]:
    """A private folder for a simulation's sockets. While it exists, `running` finds the run."""
    folder = Path(tempfile.mkdtemp(prefix="sim-", dir=private_root()))
    try:
        with FileLock(folder / "lock"):
            (folder / "run").symlink_to(run.resolve())
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def running() -> list[LiveFleet]:
    """The simulations that this user is running now."""
    fleets = []
    for link in sorted(private_root().glob("sim-*/run")):
        try:
            with FileLock(link.parent / "lock", timeout=0):
                shutil.rmtree(link.parent, ignore_errors=True)  # Its launcher was killed.
        except Timeout:
            try:
                scenario = RunFolder(link).scenario()
            except InputError as error:  # One unreadable run must not keep the rest from stopping.
                print(f"covey: {link.readlink()} is out of reach: {error}", file=sys.stderr)
                continue
            addresses = AddressBook.local(scenario, link.parent)
            fleets.append(LiveFleet(scenario, addresses, link.readlink()))
    return fleets


def simulations(of: Path | Scenario | None, needed: bool = True) -> list[LiveFleet]:
    """Those that are running in a folder, or with the agents of a scenario, or else all."""
    fleets = running()
    if isinstance(of, Path):
        fleets = [fleet for fleet in fleets if fleet.run == of.resolve()]
    elif of is not None:
        fleets = [fleet for fleet in fleets if fleet.scenario.names == of.names]
    if needed and not fleets:
        raise RunError(
            "no such simulation is running in real time; "
            "for a fleet on a network, give the scenario with its addresses"
        )
    return fleets
