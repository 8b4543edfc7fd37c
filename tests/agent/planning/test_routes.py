"""Routes: one is found wherever there is one, and the vehicle can drive it."""

import math

import numpy as np
import pytest
import shapely

from covey.agent.planning.guidance.search import Crowd, Router
from covey.agent.planning.route import Gait, Route
from covey.coordinator.geometry.terrain import BEARINGS, Terrain
from covey.scenario.floor import Floor

CLEARANCE_M, BERTH_M, TURNING_M = 0.16, 0.2, 0.5
ROBOT = Gait(forwards_m=0.05, backwards_m=0.02, accel_m=0.005, turning_m=0.0, berth_m=BERTH_M)
CAR = ROBOT._replace(turning_m=TURNING_M)
FORWARDS_ONLY = CAR._replace(backwards_m=0.0)
NOBODY = Crowd(np.zeros((0, 2)), np.zeros(0))
HALL = shapely.box(0, 0, 8, 6)


def cluttered(rng, walls):
    middles, turns = rng.uniform([0, 0], [8, 6], (walls, 2)), rng.uniform(0, math.pi, walls)
    halves = rng.uniform(0.3, 2, (walls, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    lines = shapely.linestrings(np.stack([middles - halves, middles + halves], axis=1))
    return HALL - shapely.union_all(shapely.buffer(lines, 0.05, cap_style="flat"))


def spot(rng, shape):
    while not shape.contains(shapely.Point(at := rng.uniform([0, 0], [8, 6]))):
        pass
    return at


def find(floor, gait, start, goal, heading=0.0, crowd=NOBODY, outlines=()):
    terrain = Terrain(Floor(floor), CLEARANCE_M, BERTH_M).without(outlines)
    plan = np.array([[*start, heading, 1.0]])
    return Router(terrain, gait, crowd).find(0, plan, np.array(goal, float))


def assert_drivable(route, floor, start, goal):
    assert route.points[[0, -1]] == pytest.approx(np.array([start, goal]))
    line = shapely.LineString(route.points)
    assert floor.contains(line) and floor.boundary.distance(line) > 0.9 * CLEARANCE_M
    if not route.gait.turning_m:
        return
    arcs = slice(route.last_leg + 1)
    steps, turns = np.diff(route.points[arcs], axis=0), np.diff(route.headings[arcs])
    lengths = np.linalg.norm(steps, axis=1)
    assert (abs(turns) <= 1.02 * lengths / TURNING_M).all()
    facing = np.column_stack([np.cos(route.headings[arcs]), np.sin(route.headings[arcs])])[1:]
    assert ((steps * facing).sum(axis=1) * route.senses[arcs][1:] > 0.95 * lengths).all()
    assert route.gait.backwards_m or (route.senses > 0).all()


@pytest.mark.parametrize("seed", range(30))
def test_a_robot_has_a_route_exactly_where_the_floor_joins_start_and_goal(seed):
    rng = np.random.default_rng(seed)
    floor = cluttered(rng, 14)
    roomy, tight = floor.buffer(-1.15 * BERTH_M), floor.buffer(-0.95 * BERTH_M)
    start, goal = spot(rng, roomy), spot(rng, roomy)
    both, route = shapely.MultiPoint([start, goal]), find(floor, ROBOT, start, goal)
    if any(part.contains(both) for part in shapely.get_parts(roomy)):
        assert_drivable(route, floor, start, goal)
    elif not any(part.contains(both) for part in shapely.get_parts(tight)):
        assert route is None


def wander(rng, roomy, gait):
    """A start, a heading, and a place to which a car has really driven from there."""
    while True:
        start, first = spot(rng, roomy), rng.uniform(-math.pi, math.pi)
        at, heading, driven_m = start, first, 0.0
        for _ in range(60):
            sense = -1 if gait.backwards_m and rng.random() < 0.2 else 1
            headings = heading + np.arange(1, 21) * 0.03 * rng.uniform(-0.8, 0.8) / TURNING_M
            steps = 0.03 * sense * np.column_stack([np.cos(headings), np.sin(headings)])
            if shapely.contains_xy(roomy, *(points := at + steps.cumsum(axis=0)).T).all():
                at, heading, driven_m = points[-1], headings[-1], driven_m + 0.6
        if driven_m > 5:
            return start, first, at


@pytest.mark.parametrize("gait", [CAR, FORWARDS_ONLY], ids=["car", "forwards only"])
@pytest.mark.parametrize("seed", range(15))
def test_a_car_has_a_route_to_any_place_to_which_it_has_driven_at_random(seed, gait):
    rng = np.random.default_rng(seed)
    floor = cluttered(rng, 7)
    start, heading, goal = wander(rng, floor.buffer(-1.3 * BERTH_M), gait)
    route = find(floor, gait, start, goal, heading)
    assert_drivable(route, floor, start, goal)
    assert route.headings[0] == pytest.approx(heading)


def test_in_a_narrow_ring_a_car_backs_up_if_it_can_and_otherwise_drives_the_lap():
    ring = shapely.Point(4, 3).buffer(2.4) - shapely.Point(4, 3).buffer(1.6)
    start, behind = (4.0, 1.0), (4 - 2 * math.sin(0.5), 3 - 2 * math.cos(0.5))
    assert find(ring, CAR, start, behind).along_m[-1] < 1.5
    assert_drivable(lap := find(ring, FORWARDS_ONLY, start, behind), ring, start, behind)
    assert lap.along_m[-1] == pytest.approx(2 * (math.tau - 0.5), rel=0.1)


def test_a_car_that_faces_the_end_of_a_blind_alley_has_no_route_forwards():
    assert find(shapely.box(0, 0, 8, 0.8), FORWARDS_ONLY, (6, 0.4), (1, 0.4)) is None


@pytest.mark.parametrize("gait", [ROBOT, CAR], ids=["robot", "car"])
def test_a_route_goes_round_a_standing_vehicle_if_it_can_and_round_a_disabled_one_always(gait):
    middle, lane = np.array([4.0, 0.4]), shapely.box(0, 0, 8, 0.8)
    ends, crowd = ((1, 0.4), (7, 0.4)), Crowd(middle[None], np.array([0.5]))
    detour = shapely.LineString(find(HALL, gait, *ends, crowd=crowd).points)
    assert detour.distance(shapely.Point(middle)) > 0.48
    assert find(lane, gait, *ends, crowd=crowd).along_m[-1] < 6.5

    outlines = (tuple(BEARINGS @ middle + 1.1),)
    detour = shapely.LineString(find(HALL, gait, *ends, outlines=outlines).points)
    assert detour.distance(shapely.Point(middle)) > 1.1 + 0.9 * CLEARANCE_M
    assert find(lane, gait, *ends, outlines=outlines) is None


def there_and_back():
    """Two metres forwards, and one in reverse."""
    return Route.through(0, np.array([[1.0, 1, 0, 1], [3, 1, 0, 1], [2, 1, 0, -1]]), 2, CAR)


def test_a_schedule_keeps_to_the_speeds_and_stops_to_turn_back():
    forwards, backwards = 2 / 0.05 + 0.05 / 0.005, 1 / 0.02 + 0.02 / 0.005 / 2
    assert there_and_back().schedule(0.0)[-1] == pytest.approx(forwards + backwards, rel=0.05)


def test_a_plan_is_led_to_a_turn_and_only_then_back_over_the_same_ground():
    route, sight = there_and_back(), Floor(HALL)
    positions = np.array([[1.0, 1], [2.5, 1], [3, 1], [2.5, 1]])
    places = route.places(positions, np.zeros(4))
    assert route.along_m[places] == pytest.approx([0, 1.5, 2, 2.5], abs=0.05)
    assert route.points[route.leads(positions, places, sight), 0] == pytest.approx([3, 3, 2, 2])


def test_a_roadmap_grows_no_faster_than_the_specks():
    def links(count):
        centres = shapely.points(np.random.default_rng(0).uniform(1, 59, (count, 2)))
        specks = shapely.union_all(shapely.buffer(centres, 0.03, cap_style="square"))
        floor = Floor(shapely.box(0, 0, 60, 60) - specks)
        return len(Terrain(floor, CLEARANCE_M, BERTH_M).roadmap.links)

    assert links(1200) < 4 * links(300)
