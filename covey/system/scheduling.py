"""What an agent asks of Linux's scheduler. None of it needs a privilege."""

import ctypes
import os
import platform
import struct
import sys

_NICER, _NICE_MAX = 7, 19
_AGENTS_PER_CORE_MAX = 4
_SLICE_NS = 5_000_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}


def fall_behind(thread: int, agents: int = 1) -> None:
    """Put a thread behind the one that started it, and behind ordinary programs.

    If many `agents` share this computer, their planners would together outweigh a tick. They then
    get only the time that nothing else wants.
    """
    if sys.platform == "linux":
        nice = os.getpriority(os.PRIO_PROCESS, thread)
        os.setpriority(os.PRIO_PROCESS, thread, max(nice, 0) + _NICER)
        if nice == _NICE_MAX or agents > _AGENTS_PER_CORE_MAX * len(os.sched_getaffinity(0)):
            os.sched_setscheduler(thread, os.SCHED_IDLE, os.sched_param(0))


def run_ticks_whole() -> None:
    """Ask for turns on the processor that a tick fits into. Linux heeds that from 6.12 on.

    Agents that share a computer tick together. Taking short turns, all would end as late as the
    last, and their orders would be too old. A guardian keeps its short turns, and so goes first.
    """
    if sys.platform == "linux" and (call := _SCHED_SETATTR.get(platform.machine())):
        policy, nice = os.sched_getscheduler(0), os.getpriority(os.PRIO_PROCESS, 0)
        if policy in (os.SCHED_OTHER, os.SCHED_BATCH):
            attributes = struct.pack("IIQiIQQQ", 48, policy, 0, nice, 0, _SLICE_NS, 0, 0)
            ctypes.CDLL(None).syscall(call, 0, attributes, 0)
