"""Keeps the emergency stop on disk, so that restarting every agent does not lift it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from covey.common.terminal import warn
from covey.protocol.wire.messages import EmergencyStop

FORMAT = 1


def load_stop(path: Path | None, hardware: bool) -> EmergencyStop:
    """The operator's last word, as it was given: peers take whatever outranks their own.

    Without one, a real vehicle begins under the lowest stop there is, which no armed peer takes.
    So does any agent whose file is damaged. After a saved lift, `Arming` holds a real vehicle.
    """
    if path is None or not path.exists():
        return EmergencyStop(0, hardware)
    try:
        content = json.loads(path.read_text())
        saved = EmergencyStop(abs(int(content["serial"])) % 2**62, bool(content["stopped"]))
    except (OSError, ValueError, LookupError, TypeError, OverflowError):
        return EmergencyStop(0, True)
    return max(saved, EmergencyStop(0, hardware))


def save_stop(path: Path, latch: EmergencyStop) -> None:
    save_state(path, latch._asdict(), "the stop")


def save_state(path: Path, content: Mapping[str, object], what: str) -> None:
    draft = path.with_suffix(".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps({"format": FORMAT, **content}))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        warn(f"{what} could not be saved to {path}: {error.strerror}")
