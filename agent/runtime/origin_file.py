"""Keeps on disk whose odometry has left its start, so that a reset shows across a restart."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from covey.agent.runtime.stop_file import save_state
from covey.hardware.estimation.origins import Memory, Origins


class OriginFile:
    """Gives `origins` what the file holds, and saves each change, in order, on a thread."""

    def __init__(self, path: Path, origins: Origins) -> None:
        self._path, self._writer = path, ThreadPoolExecutor(1)
        origins.memory, origins.on_change = _load(path, frozenset(origins.names)), self._save

    def close(self) -> None:
        self._writer.shutdown()

    def _save(self, memory: Memory) -> None:
        content = {key: sorted(names) for key, names in memory._asdict().items()}
        self._writer.submit(save_state, self._path, content, "the odometry's state")


def _load(path: Path, names: frozenset[str]) -> Memory:
    try:
        content = json.loads(path.read_text())
        return Memory(frozenset(content["left"]), frozenset(content["reset"]))
    except FileNotFoundError:
        return Memory()
    except (OSError, ValueError, LookupError, TypeError):
        return Memory(names, names)
