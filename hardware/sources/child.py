"""Runs a blocking generator of captures in a child process, which can always be stopped.

The child writes one line of JSON for each capture, or a last one that says why it failed.
"""

import asyncio
import contextlib
import json
import os
import signal
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from covey.common.code import describe_failure, load_object
from covey.hardware.sources.capture import (
    SILENCE_S,
    Capture,
    Deliver,
    Pose,
    PoseSource,
    SourceError,
)
from covey.scenario.devices import OwnSource, Vicon

_FIRST_FRAME_S = 3.5  # The child also has to start, and to import its library.
_PATIENCE_MAX_S = 30.0
_LINE_BYTES_MAX = 2**20


class ChildSource(PoseSource):
    def __init__(
        self,
        server: str,
        code: str,
        options: Mapping[str, Any],
        wanted: Sequence[str],
        folder: Path,
    ) -> None:
        super().__init__(wanted)
        self._server = server
        self._job = json.dumps([code, str(folder), options])
        self._patience_s = _FIRST_FRAME_S

    @classmethod
    def of(cls, spec: Vicon | OwnSource, wanted: Sequence[str], folder: Path) -> Self:
        if isinstance(spec, OwnSource):
            return cls(spec.source, spec.source, spec.parameters, wanted, folder)
        host = f"{spec.host}:{spec.port}" if spec.port else spec.host
        options = {"kind": spec.kind, "hostname": host}
        server = f"the {spec.kind} server at {host}"
        return cls(server, "covey.hardware.sources.vicon:captures", options, wanted, folder)

    async def stream(self, deliver: Deliver) -> None:
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__, self._job),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            limit=_LINE_BYTES_MAX,
            start_new_session=True,  # Ctrl-C must not take the poses away while the car brakes.
        )
        assert child.stdout
        try:
            await self._read(child.stdout, deliver)
        except TimeoutError:
            # Some libraries are slow to connect, so each try waits longer than the last.
            self._patience_s = min(2 * self._patience_s, _PATIENCE_MAX_S)
            raise SourceError(
                f"{self._server} sends no frames; check that it runs, and `hardware.mocap`"
            ) from None
        finally:
            with contextlib.suppress(ProcessLookupError):
                child.kill()
            await child.communicate()

    async def _read(self, lines: asyncio.StreamReader, deliver: Deliver) -> None:
        async with asyncio.timeout(self._patience_s) as deadline:
            async for line in lines:
                message = json.loads(line)
                if isinstance(message, str):
                    raise SourceError(f"{self._server} failed: {message}")
                poses, stamp, number = message
                deliver(Capture({k: v and Pose(*v) for k, v in poses.items()}, stamp, number))
                deadline.reschedule(asyncio.get_running_loop().time() + SILENCE_S)
        raise SourceError(f"{self._server} ended its stream")


def _encode(capture: Capture) -> str:
    poses: dict[str, object] = dict.fromkeys(capture.poses)
    for name, pose in capture.poses.items():
        if pose is not None:
            (x, y, z), (i, j, k, w) = (map(float, part) for part in pose)
            poses[name] = (x, y, z), (i, j, k, w)
    # Stamping here keeps the intervals true while the parent is busy.
    stamp = time.monotonic() if capture.time is None else float(capture.time)
    return json.dumps([poses, stamp, None if capture.number is None else int(capture.number)])


def _main(code: str, folder: str, options: dict[str, Any]) -> None:
    # With its parent gone, the child ends at its next write, or by this alarm if it hangs. The
    # alarm needs no help from Python, whose lock a library may hold for ever.
    orphaned_s = int(_PATIENCE_MAX_S) + 1
    signal.alarm(orphaned_s)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    with os.fdopen(os.dup(1), "w", buffering=1) as pipe:
        os.dup2(2, 1)  # What libraries print must not get into the pipe.
        try:
            for capture in load_object(code, Path(folder))(**options):
                pipe.write(_encode(capture) + "\n")
                signal.alarm(orphaned_s)
        except Exception as error:  # noqa: BLE001 (The parent reports it.)
            pipe.write(json.dumps(describe_failure(error)) + "\n")


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
