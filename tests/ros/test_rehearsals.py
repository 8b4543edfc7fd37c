"""`covey sim --rig ros2`, scored by the referee on the plant's own ground truth."""

import json
import shlex

import numpy as np
import pytest
import shapely

import covey
from covey.scenario import parse_scenario, scenario_to_toml
from tests.real_time import timing_or_coverage
from tests.support import ROOT, SQUARE, referee, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.real_time]

SCENARIOS = ROOT / "tests" / "fixtures" / "scenarios"


def rehearse(island, scenario, distribution=None, *arguments):
    if distribution:
        arguments += ("--robots", shlex.join(island.peer(distribution, "robots.py")))
    return island.covey("sim", scenario, "--rig", "ros2", "--out", "run", *arguments)


def ratio_of(island, sim):
    said = sim.communicate(timeout=300)[0]
    assert sim.returncode == 0, said
    return referee(island.folder / "run", "--tyres", "--instants", "4")


def moved_m(island):
    """How far the vehicle that moved least got from its start."""
    positions = covey.Result(island.folder / "run").positions
    return np.linalg.norm(positions - positions[0], axis=2).max(axis=0).min()


def gained_m(island, place):
    """How much nearer to this place the vehicle that gained least came."""
    away = np.linalg.norm(covey.Result(island.folder / "run").positions - place, axis=2)
    return (away[0] - away.min(axis=0)).min()


# One pause of the poses stops a rehearsal for good, so the whole runs also measure the computer.
# tests/covey/sim/test_tyres.py holds their scenarios to the same bounds in virtual time.
short_and_whole = pytest.mark.parametrize(
    "whole",
    [pytest.param(False, id="short"), pytest.param(True, id="whole", marks=pytest.mark.long)],
)


@short_and_whole
def test_differential_drives_on_mujoco_cover_a_peak_and_show_in_rviz(island, whole):
    duration = f"--duration={21 if whole else 12}"
    sim = rehearse(island, SCENARIOS / "still_peak.toml", "kilted", duration)
    wait_for((island.folder / "run" / "r4.mcap").exists)
    island.covey("rviz", "run")
    listener = island.start(*island.peer("kilted", "rviz_listener.py"), "/covey/r2/plan", 4)
    ratio = ratio_of(island, sim)
    shown = json.loads(listener.communicate(timeout=5)[0])
    assert shown["frame"] == "map" and np.abs(shown["plan"]).max() < 2
    cells = [shapely.MultiPoint(shown["lines"][f"cells {i}"]).convex_hull for i in range(4)]
    assert sum(cell.area for cell in cells) == pytest.approx(16.0, rel=0.01)
    assert cells[1].contains(shapely.Point(shown["plan"][0]))
    with timing_or_coverage():
        assert ratio < 1.02 if whole else moved_m(island) > 0.1


@short_and_whole
def test_pybullets_racecars_follow_a_circle_over_ackermann_messages(island, whole):
    duration = f"--duration={21 if whole else 12}"
    ratio = ratio_of(island, rehearse(island, SCENARIOS / "racecars.toml", "jazzy", duration))
    with timing_or_coverage():
        assert ratio < 1.05 if whole else gained_m(island, [2.5, 0.0]) > 1.0  # The peak's start.


@pytest.mark.parametrize(
    ("topic", "whole"),
    [
        ("/tf", False),
        *(pytest.param(t, True, marks=pytest.mark.long) for t in ("/tf", "/{name}/tf")),
    ],
)
def test_three_robots_whose_poses_are_only_in_tf_cover_a_ros_map(island, topic, whole):
    mocap = f'hardware.mocap={{kind="ros2", type="TFMessage", topic="{topic}", error=0.05}}'
    settings = "--set", mocap, f"--duration={60 if whole else 12}"
    ratio = ratio_of(island, rehearse(island, "turtlebots", "jazzy", *settings))
    print(ratio)
    with timing_or_coverage():
        assert ratio < 1.15 if whole else moved_m(island) > 0.3


def test_a_mixed_fleet_on_coveys_own_emulator_with_one_topic_for_all_poses(island):
    models = "bicycle", "unicycle", "double_integrator"
    tables = {
        "duration": 12.0,
        "arena": {"vertices": SQUARE},
        "density": [{"kind": "gaussian", "sigma": 0.7, "mean": [0.3, 0.0]}],
        "tracker": {"dt": 0.05},
        "vehicles": {model: {"model": model} for model in models},
        "agents": [
            {"name": f"a{i}", "vehicle": model, "start": [-1.3, i - 1.0], "heading": 0.8 * i}
            for i, model in enumerate(models)
        ],
        "hardware": {
            "speed_cap": 0.6,
            "mocap": {"kind": "ros2", "topic": "/poses", "type": "NamedPoseArray"},
            "cars": {f"a{i}": {"link": {"kind": "ros2"}} for i in range(3)},
        },
    }
    file = island.folder / "mixed.toml"
    file.write_text(scenario_to_toml(parse_scenario(tables, file)))
    ratio = ratio_of(island, rehearse(island, file))
    with timing_or_coverage():
        assert ratio < 1.1
