import json

import numpy as np
import pytest
from PIL import Image

from covey.common.errors import ScenarioError
from covey.scenario import parse_scenario


@pytest.fixture
def load(tmp_path):
    """Reads a scenario in `tmp_path` with these keys of `[arena]`."""

    def read(file=None, starts=([0.5, 0.5],), density=({"kind": "uniform"},), **arena):
        tables = {
            "arena": arena | ({"file": file} if file else {}),
            "density": density,
            "vehicles": {"robot": {"model": "unicycle"}},
            "agents": [
                {"name": f"r{number}", "vehicle": "robot", "start": start}
                for number, start in enumerate(starts)
            ],
        }
        return parse_scenario(tables, tmp_path / "scenario.toml")

    return read


@pytest.fixture
def refusal(load):
    def message(*arguments, **keys):
        with pytest.raises(ScenarioError) as caught:
            load(*arguments, **keys)
        return str(caught.value)

    return message


@pytest.fixture
def write(tmp_path):
    """Saves text, or anything else as JSON, and returns the name."""

    def save(name, content):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return save


@pytest.fixture
def ros_map(tmp_path, write):
    """Saves pixels, northernmost row first, and their description. `None` leaves a key out."""

    def save(pixels, image="my floor.pgm", **keys):
        if pixels is not None:
            is_image = isinstance(pixels, Image.Image)
            (pixels if is_image else Image.fromarray(np.uint8(pixels))).save(tmp_path / image)
        usual = {"image": image, "resolution": 1, "origin": [0, 0, 0], "negate": 0}
        keys = usual | {"occupied_thresh": 0.65, "free_thresh": 0.196} | keys
        lines = [f"{key}: {value}\n" for key, value in keys.items() if value is not None]
        return write("my map.yaml", "".join(lines))

    return save
