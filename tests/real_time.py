"""The one kind of failure that a test in real time may be excused.

A hypervisor that takes the processors away makes any fleet late, so a failed assertion about timing
or coverage then shows nothing. Every other failure stands, however much time was stolen.
"""

import contextlib
from pathlib import Path

_MARK = "This assertion is about timing or coverage."


@contextlib.contextmanager
def timing_or_coverage():
    """Mark the `assert` statements in this block, but none in the functions that they call.

    It must end its test, so that every assertion about safety has passed before it.
    """
    try:
        yield
    except AssertionError as error:
        in_the_block = error.__traceback__.tb_next.tb_next is None
        if in_the_block and error.__context__ is None:  # Else it would hide an earlier failure.
            error.add_note(_MARK)
        raise


def is_about_timing_or_coverage(error):
    return _MARK in getattr(error, "__notes__", ())


def processor_times():
    """All of it, and what the hypervisor took. Only Linux tells."""
    stat = Path("/proc/stat")
    times = list(map(int, stat.read_text().split()[1:9])) if stat.exists() else [0]
    return sum(times), times[-1]
