"""Whole fleets among obstacles, in virtual time, scored by the referee."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from covey.scenario import scenario_to_toml
from covey.scenario.files import parse_scenario
from scripts.floor_plans import draw
from tests import referee
from tests.covey.buildings import VEHICLES, box, building, peak, two_rooms
from tests.support import Run

CROWD = [((0.7 + 0.7 * (i // 3), 0.7 + 0.8 * (i % 3)), 0.0) for i in range(6)]
slow = pytest.mark.slow


def judged(scenario, covering=slice(None)):
    """The run, which must be safe, and its last cost over the ideal."""
    run, tables = Run(scenario), tomllib.loads(scenario_to_toml(scenario))
    times, positions = run.trace.times, run.trace.positions
    assert run.violations == [] and referee.safety(tables, times, positions, False)[0] == []
    return run, referee.coverage(tables, times[-1:], positions[-1:, covering], 1)[1]


@pytest.mark.slow
def test_two_robots_side_by_side_take_a_door_in_turn():
    starts = [((2.0, 1.0), 0.0), ((2.0, 2.0), 0.0)]
    run, ratio = judged(building(two_rooms(), [peak(4.6, 2.0)], starts, duration=7.0))
    assert ratio < 1.03 and not run.events("braked")


@slow
@pytest.mark.parametrize("kind", ["robot", "car"])
def test_a_crowd_gets_through_a_door_for_one(kind):
    run, ratio = judged(building(two_rooms(), [peak(4.9, 1.5, sigma=0.7)], CROWD, kind))
    assert ratio < 1.03 and not run.events("stalled")


@slow
def test_cars_that_cannot_reverse_turn_round_and_find_the_door():
    starts = [((1.2, 0.6), 3.0), ((1.3, 2.4), 3.0), ((2.0, 0.7), 1.0)]
    vehicles = {"car": VEHICLES["car"] | {"speed": [0.0, 1.2]}}
    scenario = building(two_rooms(0.8), [peak(4.9, 2.2)], starts, "car", vehicles=vehicles)
    assert judged(scenario.model_copy(update={"duration": 12.0}))[1] < 1.1


@slow
def test_drones_go_round_a_wall_that_stands_to_the_ceiling():
    starts = [((1.0, 1.0, 0.5), 0.0), ((2.0, 2.5, 1.5), 0.0)]
    arena = two_rooms() | {"height": [0.0, 2.0]}
    assert judged(building(arena, [peak(4.9, 2.3, 1.0)], starts, "drone", duration=10.0))[1] < 1.03


@slow
@pytest.mark.parametrize(
    "changes",
    [{"planner": {"mode": "periodic"}}, {"planner": {"tuned": False}, "safety": {"level": 1}}],
    ids=["periodic", "as written"],
)
def test_the_other_planners_pass_a_door(changes):
    assert judged(building(two_rooms(1.0), [peak(4.9, 2.3)], CROWD[:2], **changes))[1] < 1.05


@slow
def test_a_wide_robot_makes_way_for_a_slim_one_through_a_door_that_it_cannot_pass():
    vehicles = {"robot": VEHICLES["robot"], "wide": VEHICLES["robot"] | {"radius": 0.3}}
    starts = [((2.5, 1.5), 0.0, "wide"), ((0.6, 1.5), 0.0)]
    run, _ = judged(building(two_rooms(), [peak(5.0, 1.5)], starts, vehicles=vehicles))
    wide, slim = run.trace.positions[-1]
    assert wide[0] < 3 and slim == pytest.approx([5.0, 1.5], abs=0.2)


@slow
def test_a_robot_that_dies_in_one_door_sends_the_others_through_the_next():
    walls = box(3, 0.7, 3.2, 2.3), box(3, 0, 3.2, 0.05), box(3, 2.95, 3.2, 3)
    arena = {"vertices": box(0, 0, 6.2, 3), "obstacles": [{"vertices": w} for w in walls]}
    starts = [((3.1, 0.37), 0.0), ((1.0, 0.5), 0.0), ((1.0, 1.3), 0.0)]
    faults = [{"kind": "kill", "agent": "a", "at": 0.05}]
    run, ratio = judged(building(arena, [peak(5.0, 1.0)], starts, faults=faults), slice(1, None))
    assert run.trace.positions[-1, 0, 0] < 3.2 and ratio < 1.05
    assert (run.trace.positions[:, 1:, 1].max(axis=0) > 2.4).all()


@slow
@pytest.mark.parametrize("distance", ["straight", "shortest"])
def test_demand_over_a_pond_counts_only_if_distance_is_straight(distance):
    pond = {"center": [2.0, 1.5], "radius": 0.6}
    arena = {"vertices": box(0, 0, 6, 3), "obstacles": [pond], "distance": distance}
    density = [peak(2.0, 1.5, sigma=0.12, weight=50.0), peak(5.0, 1.5, sigma=0.2)]
    run, _ = judged(building(arena, density, [((0.5, 1.5), 0.0)], duration=10.0))
    from_pond_m = np.linalg.norm(run.trace.positions[-1, 0] - pond["center"])
    assert from_pond_m == pytest.approx(0.83 if distance == "straight" else 3.0, abs=0.1)


@slow
def test_a_robot_whose_whole_way_cannot_be_solved_inches_through_a_door():
    run, ratio = judged(parse_scenario(draw(41) | {"duration": 22.0}, Path("plan")))
    assert ratio < 1.15 and not run.events("stalled")
