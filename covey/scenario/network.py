"""The `[network]` table, and the addresses of agents on separate computers."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator

from covey.common.table import Table


def split_address(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:tcp://)?([A-Za-z0-9][A-Za-z0-9.-]*):([0-9]{1,5})", address)
    if match is None or not 0 < int(match[2]) < 65535:
        raise ValueError(f'{address!r} is not an address; write "host:port", as "car1.local:7400"')
    return match[1], int(match[2])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _check_address(address: str) -> str:
    split_address(address)
    return address


Address = Annotated[str, AfterValidator(_check_address)]


class NetworkSettings(Table):
    keys: str | None = None
    """The folder that `covey keygen` makes."""
    world: Address | None = None
    """Where `covey world` runs, for a rehearsal on separate computers."""
