"""Runs IPOPT at a low priority, on a thread that never holds Python's interpreter lock.

A thread that loses the processor while it holds that lock makes the tick wait for it, however
urgent the tick is. So the planner's Python keeps the agent's priority, and only C is put behind.
"""

import ctypes
import sys
import threading
from pathlib import Path
from typing import Any

import casadi as ca

from covey.system.compiler import ToolchainError, plain_library
from covey.system.scheduling import fall_behind

_EVALUATE = "_ZN6casadi21_function_buffer_evalEPv"  # casadi::_function_buffer_eval(void *)

_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class BackgroundThread:
    """Its thread lasts as long as the process."""

    def __init__(self, library: ctypes.CDLL, evaluate: Any) -> None:
        library.covey_open.restype = ctypes.c_void_p
        self._library, self._desk = library, ctypes.c_void_p(library.covey_open(evaluate))
        serve, desk = library.covey_serve, (self._desk,)
        thread = threading.Thread(target=serve, args=desk, name="ipopt", daemon=True)
        thread.start()
        assert thread.native_id is not None
        fall_behind(thread.native_id)

    def evaluate(self, buffer: Any) -> None:
        """Evaluate a CasADi `FunctionBuffer`, and wait. An exception would end the process."""
        self._library.covey_ask(self._desk, ctypes.c_void_p(_address_in(buffer._self(), None)))


def open_background() -> BackgroundThread | None:
    """None where threads have no priority of their own, or there is no compiler."""
    if sys.platform != "linux":
        return None
    try:
        evaluate = getattr(ctypes.CDLL(ca._casadi.__file__), _EVALUATE)
        library = plain_library(Path(__file__).with_suffix(".c").read_text(), "-pthread")
        return BackgroundThread(ctypes.CDLL(str(library)), evaluate)
    except (AttributeError, OSError, ToolchainError):
        return None
