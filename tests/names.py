"""Host names for tests. No query leaves the process."""

import os
import socket
import threading
from pathlib import Path

import zmq

from covey.protocol.network.connection import host_name
from covey.protocol.network.resolver import numeric_address


class Names:
    """Stands in for `socket.getaddrinfo`. A name that is not `known` takes `delay_s` to fail."""

    def __init__(self, delay_s=5.0, **known):
        self.delay_s, self.known = delay_s, {f"{name}.test": ip for name, ip in known.items()}
        self.threads, self.failed = set(), []
        self.give_up = threading.Event()

    def install(self, replace=setattr):
        """libzmq would ask the real resolver, so giving it a name fails before it can."""
        connect = zmq.Socket.connect

        def connect_by_number(channel, endpoint):
            assert host_name(endpoint) is None, f"libzmq would look up {endpoint}"
            return connect(channel, endpoint)

        replace(socket, "getaddrinfo", self)
        replace(zmq.Socket, "connect", connect_by_number)
        return self

    def __call__(self, host, port, *arguments, **options):
        if (address := numeric_address(host)) is None:
            self.threads.add(threading.current_thread())
            address = self.known.get(host)
        if address is None:
            self.give_up.wait(self.delay_s)
            self.failed.append(host)
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (address, port or 0))]


def python_path_with_names(folder, delay_s, **known):
    """A PYTHONPATH under which every Python process has `Names` installed."""
    (folder / "site").mkdir(exist_ok=True)
    code = f"from tests.names import Names\nNames({delay_s}, **{known}).install()\n"
    (folder / "site" / "sitecustomize.py").write_text(code)
    return os.pathsep.join(map(str, (folder / "site", Path(__file__).resolve().parent.parent)))
