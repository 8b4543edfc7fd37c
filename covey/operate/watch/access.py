"""Where the live page is served, and who may use it."""

import os
import secrets
import socket
import sys
import threading
import webbrowser
from collections.abc import Mapping
from typing import NamedTuple

from covey.common.errors import RunError
from covey.scenario.network import is_loopback


def listen(host: str = "127.0.0.1", port: int = 0) -> socket.socket:
    """Port 0 is any that is free."""
    try:
        return socket.create_server((host, port))
    except OSError as error:
        raise RunError(
            f"cannot listen on {host}:{port} ({error.strerror}); choose another with --listen"
        ) from None


class Access(NamedTuple):
    host: str
    port: int
    token: str

    @classmethod
    def of(cls, listener: socket.socket) -> "Access":
        host, port = listener.getsockname()
        return cls(host, port, secrets.token_urlsafe(18))

    @property
    def private(self) -> bool:
        return is_loopback(self.host)

    @property
    def url(self) -> str:
        """The token is in the fragment, which browsers put in no request and no referrer."""
        host = socket.gethostname() if self.host == "0.0.0.0" else self.host
        return f"http://{host}:{self.port}/#{self.token}"

    def refusal(self, headers: Mapping[str, str], public: bool) -> str | None:
        """Why a request is not served. Only the page's own files are `public`."""
        host = headers.get("Host", "")
        # Another site may point its own name at our loopback, and so be of "the same origin".
        if self.private and not is_loopback((host.rpartition(":")[0] or host).strip("[]")):
            return "this page is served on loopback only"
        if headers.get("Origin", f"//{host}").partition("//")[2] != host:
            return "requests from other origins are refused"
        offered = headers.get("Authorization", "").encode(errors="replace")
        if not public and not secrets.compare_digest(offered, f"Bearer {self.token}".encode()):
            return "the token is wrong; open the whole address that covey printed"
        return None

    def open_browser(self) -> None:
        """Where there is one. Without a screen, Python would start one in the terminal."""
        if sys.platform == "darwin" or any(
            map(os.getenv, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY"))
        ):
            threading.Thread(target=webbrowser.open, args=[self.url], daemon=True).start()
