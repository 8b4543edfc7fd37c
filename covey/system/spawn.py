"""Starts and ends child processes."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from covey.common.errors import InputError, RunError

GUARDIAN = "covey.agent.guardian.process"
Child: TypeAlias = "subprocess.Popen[bytes]"

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""A BLAS that takes every core in every process slows them all."""
_GUARDIAN_NICE, _NICE_MAX = -17, 19


def spawn(program: str, label: str, setup: object, descriptors: Sequence[int] = ()) -> Child:
    """Run a module in a fresh interpreter. `label` names it in `ps`.

    It has its own process group, so Ctrl-C reaches only its parent, which ends things in order.
    """
    # A file, since a pipe would make us wait until the process has read a large scenario.
    with tempfile.TemporaryFile() as file:
        pickle.dump(setup, file)
        file.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", program, label],
            stdin=file,
            pass_fds=descriptors,
            env=os.environ | ONE_THREAD,
            process_group=0,
        )


def end(children: Iterable[Child], patience: float = 5.0) -> None:
    """Ask, wait, and then insist."""
    children, deadline = list(children), time.monotonic() + patience
    for child in children:
        child.terminate()
        child.send_signal(signal.SIGCONT)  # A frozen process would not notice.
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0.0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


@contextlib.contextmanager
def child_setup() -> Iterator[Any]:
    """In the child: what `spawn` was given. Errors that a user can cure end it without a trace."""
    try:
        yield pickle.load(sys.stdin.buffer)
    except (InputError, RunError) as error:
        sys.exit(f"covey: {sys.argv[-1]}: {error}")


@contextlib.contextmanager
def interruption() -> Iterator[threading.Event]:
    """Turns Ctrl-C and its kin into an event, so that nothing is broken off half done."""
    event = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, lambda *_: event.set()) for n in numbers if on_main_thread}
    try:
        yield event
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def hurry() -> int:
    """Run as far ahead of others as the user is allowed to, as a guardian does.

    Call it before any thread starts, since on Linux each has its own priority. Return the niceness.
    """
    present = os.getpriority(os.PRIO_PROCESS, 0)
    for nice in range(_GUARDIAN_NICE, present):  # RLIMIT_NICE may allow only part of the way.
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, 0, nice)
            return nice
    return present


def rank_below_guardians() -> None:
    """Take an agent's priority. Its guardian must inherit from before this call.

    Guardians have the same allowance, so `hurry` shows where they stand. An agent stays well
    behind them, but falls behind ordinary programs only as far as it must.
    """
    guardian = hurry()
    nice = min(guardian + 5, max(guardian + 2, 0), _NICE_MAX - 1)  # The last is for its planner.
    if nice > guardian:
        os.setpriority(os.PRIO_PROCESS, 0, nice)
    elif sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # It then never preempts.
