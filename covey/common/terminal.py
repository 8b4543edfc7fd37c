"""Lines for the terminal, from a process that must carry on whatever becomes of them."""

import contextlib
import os
import sys
from typing import TextIO


def say(line: str, stream: TextIO) -> None:
    """The terminal may be a file on a full disk, or a pipe that has closed."""
    with contextlib.suppress(OSError):
        if stream in (sys.__stdout__, sys.__stderr__):
            # Past the buffer, which would keep the line and fail again when the process ends.
            os.write(stream.fileno(), f"{line}\n".encode(stream.encoding, "backslashreplace"))
        else:
            print(line, file=stream, flush=True)


def warn(text: str) -> None:
    say(f"covey: {text}", sys.stderr)
