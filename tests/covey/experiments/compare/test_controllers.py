"""A user's own controller."""

import json
import math

import numpy as np
import pytest

from covey.cli import main
from covey.common.errors import InputError
from covey.coordinator.demand import build_density
from covey.experiments.compare.contest import arrange
from covey.experiments.compare.controllers import own_controllers
from covey.experiments.compare.situation import Moment, Situation, Stage
from covey.scenario import scenario_to_toml
from tests.covey.buildings import box, building, peak, two_rooms
from tests.support import ROOT

ROOMS = building(two_rooms(0.9), [peak(5, 0.8)], [((1, 0.5), 0.0), ((1, 2.5), 0.0)])


def test_a_situation_knows_the_way_round_a_wall():
    arena = {"vertices": box(0, 0, 4, 4), "obstacles": [{"vertices": box(1.9, 0, 2.1, 3)}]}
    scenario, places = building(arena, [peak(3, 1, sigma=0.2)], [((1, 1), 0.0)]), np.ones((1, 1, 2))
    now = Situation(Moment(Stage(scenario, build_density(scenario)), 0.0, places, 0 * places), 0)
    length = 2 * math.hypot(0.9, 2) + 0.2
    assert now.distances([[3, 1], [1, 2]])[0] == pytest.approx([length, 1], rel=0.04)
    way = length * np.array([0.9, 2]) / math.hypot(0.9, 2)
    assert now.towards([3, 1])[0] == pytest.approx(way, abs=0.3)
    assert (now.centroids - now.positions)[0] == pytest.approx(way, abs=0.3)
    assert now.samples()[1].sum() == pytest.approx(math.tau * 0.2**2, rel=0.02)
    assert now.density([3, 1]) == pytest.approx([1])


@pytest.mark.slow
def test_the_example_is_compared_among_walls(tmp_path, capsys):
    (file := tmp_path / "rooms.toml").write_text(scenario_to_toml(ROOMS))
    source, out = f"{ROOT / 'examples' / 'controllers/lloyd.py'}:lloyd", tmp_path / "out"
    assert (
        main(["compare", str(file), "--controller", source, "--trials", "12", "--out", str(out)])
        == 0
    )
    found = json.loads((out / "compare.json").read_text())["controllers"]
    assert found["own-lloyd"]["cost_over_ideal"] < 1.2 and not found["own-lloyd"]["collisions"]
    assert found["lloyd"]["cost_over_ideal"] < 1.2 and "gain" in found["own-lloyd"]["settings"]
    assert (out / "own-lloyd.csv").exists() and "yours: lloyd" in capsys.readouterr().out


def test_a_class_is_made_anew_for_each_run_with_its_settings(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "class Ramp:\n    tune = {'rate': (1, 2)}\n"
        "    def __init__(self, rate): self.rate, self.speed = rate, 0\n"
        "    def __call__(self, now):\n"
        "        self.speed += self.rate\n        return [[self.speed, 0]] * 2\n"
    )
    (ramp,), places = own_controllers([f"{file}:Ramp"]), np.ones((1, 2, 2))
    now = Situation(Moment(Stage(ROOMS, build_density(ROOMS)), 0.0, places, places), 0)
    one, other = ramp.started({"rate": 1.0}), ramp.started({"rate": 1.5})
    assert [law(now)[0, 0] for law in (one, one, other)] == [1, 2, 1.5]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("def f(now): pass", "returns nothing"),
        ("def f(now): return now.positions[0]", r"shape \(2, 2\)"),
        ("def f(now): return now.positions * float('nan')", "not finite"),
        ("def f(now):\n  return now.centroid", r"AttributeError.*mine.py, line 2"),
        ("def f(now, gain): pass", "missing 1 required"),
        ("def f(now): pass\nf.tune = {'gain': (0, 1)}", "positive range"),
        ("def f(now): pass\nf.tune = {'margin': (1, 2)}", "rename it"),
        ("f = 1", "neither a function nor a class"),
        ("def g(now): pass", "it defines: g"),
    ],
)
def test_a_slip_is_named_before_anything_runs(tmp_path, code, cause):
    (file := tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=cause):
        arrange(ROOMS, own_controllers([f"{file}:f"]))
