"""Each of these gets one sentence, and that names the true cause."""

from pathlib import Path

import numpy as np
import pytest

from covey.checks.runnable import require_runnable
from covey.common.errors import ScenarioError
from covey.scenario import arena, parse_scenario
from tests.support import SQUARE, tables


def ring(corners):
    angles = np.arange(corners) * 2 * np.pi / corners
    return (2 * np.column_stack([np.cos(angles), np.sin(angles)])).tolist()


def drone(start, height=(0, 2)):
    return {
        "arena": {"vertices": SQUARE, "height": height},
        "density": [{"kind": "uniform"}],
        "vehicles": {"car": {"model": "double_integrator", "radius": 0.1}},
        "agents": [(start, 0)],
    }


def grid(values):
    return {"density": [{"kind": "grid", "values": values}]}


def site(side):
    corners = np.array([8.5, 47.4]) + side / 4 * np.array(SQUARE)
    starts = [((8.5 + n * side / 9, 47.4), 0) for n in range(3)]
    return {"arena": {"vertices": corners.tolist()}, "agents": starts}


REFUSALS = {
    "format: cannot be '1'; write format = 1, without quotes": {"format": "1"},
    "format: cannot be 0; write format = 1": {"format": 0},
    "format: is 2, and this covey reads format 1; write that, or upgrade covey": {"format": 2},
    "values: is 65 × 65, and the limit is 64 × 64; average it down": grid([[1] * 65] * 65),
    "values: is 1 × 65, and the limit": grid([[1] * 65]),
    "values[0][0]: cannot be '1'; write a number, without quotes (and likewise in 899 more": grid(
        [["1"] * 30] * 30
    ),
    "is on the floor; raise its z to at least 0.105": drone((0, 0, 0)),
    "is below the floor; raise": drone((0, 0, -1)),
    "is only 0.050 m below the ceiling; lower its z to at most 1.895": drone((0, 0, 1.95)),
    "is on a wall; move it": drone((2, 0, 1)),
    "arena.height: has no room for a vehicle of radius 0.1 m": drone((0, 0, 0.05), (0, 0.1)),
    "arena: has no room for a vehicle of radius 55 m": {
        "vehicles": {"car": {"model": "bicycle", "radius": 55}}
    },
    "arena: is only 0.002 m across, and its corners look like degrees": site(0.002),
    "arena: is only 2e-05 m across, and its corners look like degrees": site(2e-5),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_a_refusal_is_one_true_sentence(words):
    with pytest.raises(ScenarioError) as caught:
        require_runnable(parse_scenario(tables(**REFUSALS[words]), Path("a.toml")))
    (line,) = str(caught.value).splitlines()
    assert words in line


@pytest.mark.parametrize("closed", [False, True])
def test_the_limit_on_corners_is_the_one_that_is_stated(monkeypatch, closed):
    def parse(corners):
        vertices = ring(corners) + ring(corners)[:closed]
        return parse_scenario(tables(arena={"vertices": vertices}), Path("a.toml"))

    monkeypatch.setattr(arena, "CORNERS_MAX", 66)
    assert len(parse(66).arena.outline()) == 66
    with pytest.raises(ScenarioError, match=r"has 67 corners; simplify it to the limit of 66$"):
        parse(67)
