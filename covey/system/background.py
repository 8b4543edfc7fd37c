"""Runs IPOPT at a low priority, on a thread that never holds Python's interpreter lock.

A thread that loses the processor while it holds that lock makes the tick wait for it, however
urgent the tick is. So the planner's Python keeps the agent's priority, and only C is put behind.
"""

import ctypes
import sys
import threading
from pathlib import Path
from typing import Any

from covey.system.compiler import ToolchainError, buffer_address, buffer_evaluator, plain_library
from covey.system.scheduling import fall_behind


class BackgroundThread:
    """Its thread lasts as long as the process."""

    def __init__(self, library: ctypes.CDLL, evaluate: Any, agents: int) -> None:
        library.covey_open.restype = ctypes.c_void_p
        self._library, self._desk = library, ctypes.c_void_p(library.covey_open(evaluate))
        serve, desk = library.covey_serve, (self._desk,)
        thread = threading.Thread(target=serve, args=desk, name="ipopt", daemon=True)
        thread.start()
        assert thread.native_id is not None
        fall_behind(thread.native_id, agents)

    def evaluate(self, buffer: Any) -> None:
        """Evaluate a CasADi `FunctionBuffer`, and wait. An exception would end the process."""
        self._library.covey_ask(self._desk, ctypes.c_void_p(buffer_address(buffer)))


def open_background(agents: int = 1) -> BackgroundThread | None:
    """None where threads have no priority of their own, or there is no compiler.

    `agents` are those on this computer.
    """
    if sys.platform != "linux":
        return None
    try:
        library = plain_library(Path(__file__).with_suffix(".c").read_text(), "-pthread")
        return BackgroundThread(ctypes.CDLL(str(library)), buffer_evaluator(), agents)
    except (OSError, ToolchainError):
        return None
