"""Keeps the emergency stop on disk, so that restarting every agent does not lift it."""

import json
from pathlib import Path

from covey.protocol.common.terminal import warn
from covey.protocol.wire.messages import EmergencyStop

FORMAT = 1


def load_stop(path: Path | None, hardware: bool) -> EmergencyStop:
    """Real vehicles always begin stopped, and so does an agent whose file is damaged."""
    if path is None or not path.exists():
        return EmergencyStop(0, hardware)
    try:
        content = json.loads(path.read_text())
        return EmergencyStop(
            abs(int(content["serial"])) % 2**62, hardware or bool(content["stopped"])
        )
    except (OSError, ValueError, LookupError, TypeError):
        return EmergencyStop(0, True)


def save_stop(path: Path, latch: EmergencyStop) -> None:
    draft = path.with_suffix(".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps({"format": FORMAT} | latch._asdict()))
        draft.replace(path)
    except OSError as error:
        warn(f"the stop could not be saved to {path}: {error.strerror}")
