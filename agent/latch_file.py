"""Keeps the emergency stop on disk, so that restarting every agent does not lift it."""

import json
import sys
from pathlib import Path

from protocol.messages import Latch

FORMAT = 1


def load_latch(path: Path | None, hardware: bool) -> Latch:
    """Real vehicles always begin stopped, and so does an agent whose file is damaged."""
    if path is None or not path.exists():
        return Latch(0, hardware)
    try:
        content = json.loads(path.read_text())
        return Latch(abs(int(content["serial"])) % 2**62, hardware or bool(content["stopped"]))
    except (OSError, ValueError, LookupError, TypeError):
        return Latch(0, True)


def save_latch(path: Path, latch: Latch) -> None:
    draft = path.with_suffix(".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps({"format": FORMAT} | latch._asdict()))
        draft.replace(path)
    except OSError as error:
        print(f"covey: the stop could not be saved to {path}: {error.strerror}", file=sys.stderr)
