"""Host names for tests. No query leaves the process."""

import socket
import threading

from protocol.resolver import numeric_address


class Names:
    """Stands in for `socket.getaddrinfo`. A name that is not `known` takes `delay_s` to fail."""

    def __init__(self, delay_s=5.0, **known):
        self.delay_s, self.known = delay_s, {f"{name}.test": ip for name, ip in known.items()}
        self.threads, self.failed = set(), []
        self.give_up = threading.Event()

    def __call__(self, host, port, *arguments, **options):
        if (address := numeric_address(host)) is None:
            self.threads.add(threading.current_thread())
            address = self.known.get(host)
        if address is None:
            self.give_up.wait(self.delay_s)
            self.failed.append(host)
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (address, port or 0))]
