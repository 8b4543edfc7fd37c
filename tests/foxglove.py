"""MCAP files as Foxglove's reader sees them. Nothing here comes from covey."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

_HERE = Path(__file__).parent


class Opened:
    """Several files at once."""

    def __init__(self, *paths):
        if not (shutil.which("node") and (_HERE.parent / ".foxglove" / "installed").exists()):
            (pytest.fail if os.environ.get("CI") else pytest.skip)("needs scripts/foxglove_reader")
        command = ["node", _HERE / "foxglove.mjs", *paths]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr[-2000:]
        self.files = json.loads(done.stdout)
        self.topics = {name: it for file in self.files for name, it in file["topics"].items()}

    def messages(self, topic):
        """Each with its time."""
        return self.topics[topic]["messages"]

    def entities(self, topic):
        return [(time, update["entities"][0]) for time, update in self.messages(topic)]

    def shown(self, topic, time):
        """What a viewer that jumps to this time draws, or None."""
        since, entity = [each for each in self.entities(topic) if each[0] <= time + 1e-9][-1]
        lifetime = entity["lifetime"]["sec"] + entity["lifetime"]["nsec"] / 1e9
        return None if 0 < lifetime < time - since else entity


def points(shape):
    return np.array([xyz(point) for point in shape["points"]])


def xyz(vector):
    return [vector[axis] for axis in "xyz"]
