"""Warnings about what a fleet cannot get to, on floors whose areas and widths are plain to see."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest

from covey.agent.world.margins import berth_for
from covey.checks.reach import reach_of
from covey.models import build_vehicles
from covey.scenario import parse_scenario
from covey.scenario.loading import find_scenario
from tests.support import tables

HALL = [[0, 0], [10, 0], [10, 4], [0, 4]]
VEHICLES = {
    "cart": {"model": "unicycle", "radius": 0.3, "speed": [-0.2, 0.5]},
    "mouse": {"model": "unicycle", "radius": 0.05, "speed": [-0.2, 0.5]},
}


def box(west, south, east, north):
    return {"vertices": [[west, south], [east, south], [east, north], [west, north]]}


def wall(x, door_m, y=1.0, thick_m=0.1):
    return [box(x, -1, x + thick_m, y - door_m / 2), box(x, y + door_m / 2, x + thick_m, 5)]


def hall(obstacles, agents=(("cart", 1, 2),), density=({"kind": "uniform"},), **arena):
    listed = [
        {"name": f"a{n}", "vehicle": vehicle, "start": start}
        for n, (vehicle, *start) in enumerate(agents)
    ]
    arena = {"vertices": HALL, "obstacles": obstacles, **arena}
    changes = {"arena": arena, "density": [*density], "vehicles": VEHICLES, "agents": listed}
    return parse_scenario(tables() | changes, Path("hall.toml"))


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


@pytest.mark.parametrize("distance", ["shortest", "straight"])
def test_a_walled_off_room_is_named_with_its_share_and_has_no_door(distance):
    (warning,) = reach_of(hall([box(6, -1, 7, 5)], distance=distance)).warnings()
    share = 12 / (36 if distance == "shortest" else 40)
    assert "out of every agent's reach" in warning
    assert numbers(warning) == pytest.approx([100 * share, 8.5, 2], abs=0.8)


def test_a_room_with_an_agent_in_it_or_without_demand_is_no_cause_for_a_warning():
    sealed, peak = [box(6, -1, 7, 5)], {"kind": "gaussian", "sigma": 0.5, "mean": [2, 2]}
    assert not reach_of(hall(sealed, [("cart", 1, 2), ("cart", 8, 2)])).warnings()
    assert not reach_of(hall(sealed, density=[peak])).warnings()


def test_demand_that_moves_out_of_reach_counts_for_the_time_that_it_is_there():
    path = {"kind": "waypoints", "points": [[2.99, 2, 2], [3.01, 8.5, 2]]}
    scenario = hall([box(6, -1, 7, 5)], density=[{"kind": "gaussian", "sigma": 0.3, "path": path}])
    (piece,) = reach_of(scenario).unreached
    assert piece.share == pytest.approx(1 / 4, abs=0.02)  # The last of four seconds.


@pytest.mark.parametrize(("thick_m", "turn"), [(0.02, 0.0), (0.1, 0.6), (2.0, 2.0)])
def test_a_narrow_door_is_placed_and_measured_for_the_vehicle_that_it_stops(thick_m, turn):
    rotation = np.array([[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]])

    def placed(points):
        return (np.array(points) @ rotation + [5e4, -3e4]).tolist()

    walls = [{"vertices": placed(each["vertices"])} for each in wall(5, 0.45, thick_m=thick_m)]
    agents = [("cart", *placed([1, 2])), ("mouse", *placed([2, 2]))]
    scenario = hall(walls, agents, vertices=placed(HALL))
    (warning,) = reach_of(scenario).warnings()  # The mouse reaches all the demand.
    x, y, width_m, needed_m, area_m2, *_ = numbers(warning)
    across, along = ([x, y] - np.array([5e4, -3e4])) @ rotation.T
    assert "cart needs" in warning
    assert 4.98 <= across <= 5.02 + thick_m
    assert (along, width_m) == pytest.approx((1.0, 0.45), abs=0.015)
    assert needed_m == pytest.approx(
        2 * berth_for(scenario, build_vehicles(scenario)[0]), abs=0.005
    )
    assert area_m2 == pytest.approx(4 * (5 - thick_m), abs=1.5)


def test_of_two_doors_in_a_row_the_first_is_named_and_of_two_side_by_side_the_wider():
    (narrow,) = reach_of(hall([*wall(3, 0.5), *wall(6, 0.3)])).doors
    assert (narrow.door.place[0], narrow.door.width_m) == pytest.approx((3.05, 0.5), abs=0.06)
    (narrow,) = reach_of(hall([box(5, 0.3, 5.1, 3.5)])).doors
    assert (narrow.door.place[1], narrow.door.width_m) == pytest.approx((3.75, 0.5), abs=0.02)


def test_a_door_between_two_vehicles_is_named_once():
    assert len(reach_of(hall(wall(5, 0.5), [("cart", 1, 2), ("cart", 8, 2)])).warnings()) == 1


def test_gaps_that_cut_nothing_off_give_no_warning():
    posts = [{"center": [x, y], "radius": 0.1} for x in (4, 4.5, 5) for y in (0.4, 0.9, 1.4)]
    peak = {"kind": "gaussian", "sigma": 0.7, "mean": [8, 2]}
    assert not reach_of(hall([*posts, *wall(7, 1.2, y=3)], density=[peak])).warnings()
    assert not reach_of(find_scenario("rooms")).warnings()


def test_only_the_largest_of_many_rooms_are_listed():
    edges = [0, 2, 4.2, 6.6, 9.2, 12]
    obstacles = [box(x - 0.05, 2, x + 0.05, 5) for x in edges[1:-1]]
    obstacles += [box(x, 2, after - 0.5, 2.1) for x, after in itertools.pairwise(edges)]
    outline = box(0, 0, 12, 4.5)
    demand, *doors = reach_of(hall(obstacles, [("cart", 1, 1)], **outline)).warnings()
    assert [numbers(door)[0] for door in doors] == pytest.approx([11.75, 8.93, 6.33], abs=0.05)
    assert "2 more" in doors[-1]
    assert "2 more places" in demand
