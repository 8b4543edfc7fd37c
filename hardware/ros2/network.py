"""Waits for a network before ROS is joined. On a robot, Wi-Fi may come up long after covey."""

import contextlib
import fcntl
import os
import socket
import struct
import sys
import time
from collections.abc import Callable

from covey.hardware.ros2.settings import settings_from

_GET_FLAGS, _GET_ADDRESS = 0x8913, 0x8915  # Linux's SIOCGIFFLAGS and SIOCGIFADDR.
_UP, _LOOPBACK, _RUNNING = 0x1, 0x8, 0x40
_RETRY_S = 0.5


def wait_for_network(say: Callable[[str], None]) -> None:
    if settings_from(os.environ).needs_network and not _has_network():
        say(
            "Waiting for a network, since only loopback is up. If the robots are on this "
            "computer, set ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST."
        )
        while not _has_network():
            time.sleep(_RETRY_S)


def _has_network() -> bool:
    """Whether an interface other than loopback is up, with an IPv4 address. Nothing is sent."""
    if sys.platform != "linux":
        return True
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            request = struct.pack("256s", name.encode())
            with contextlib.suppress(OSError):  # It has no address.
                fcntl.ioctl(probe, _GET_ADDRESS, request)
                (flags,) = struct.unpack_from("H", fcntl.ioctl(probe, _GET_FLAGS, request), 16)
                if flags & (_UP | _LOOPBACK | _RUNNING) == _UP | _RUNNING:
                    return True
    return False
