"""A driver that aims for the obstacles, and has no cell. Only the safety filter holds it back."""

import numpy as np
import pytest
import shapely

from covey.agent.control.filter import Candidate, SafetyFilter
from covey.coordinator.geometry.walls import Planes
from covey.hardware.interfaces import Frame
from covey.models import build_vehicles
from tests.agent.control.lookout import Lookout
from tests.covey.buildings import box, building
from tests.mutants import mutate, mutate_compiled
from tests.orders import forecast

pytestmark = pytest.mark.usefixtures("twin")

NO_CELL = Planes(np.array([[[1.0, 0.0]]]), np.zeros((1, 1)), np.full((1, 1), np.inf))
ARENA = {
    "vertices": [[0, 0], [3, 0], [3, 2], [2, 2], [2, 3], [0, 3]],
    "obstacles": [
        {"vertices": box(0.8, 1.9, 0.802, 3)},
        {"vertices": [[2.0, 0.8], [3.5, 0.7], [3.5, 0.9]]},
        {"center": [0.6, 0.6], "radius": 0.005},
    ],
}


def guarded(kind):
    scenario = building(ARENA, [{"kind": "uniform"}], [((1.3, 1.3), 0.0)], kind)
    (vehicle,) = fleet = build_vehicles(scenario)
    lookout = Lookout(scenario, fleet)

    def objection(state, inputs):
        lookout.look(Frame(state[None], np.zeros(1)))
        word = lookout.check(Candidate(inputs[None], forecast(state, inputs), 0.0), NO_CELL)
        return word if isinstance(word, str) else None

    return scenario.arena.floor.shape.boundary, vehicle, objection


def least_gap(kind):
    (walls, vehicle, objection), rng = guarded(kind), np.random.default_rng(1)
    corners, path = shapely.get_coordinates(walls.simplify(0.01)), []
    for target in corners:
        offset = target - [1.3, 1.3] + rng.normal(0, 0.08, 2)
        state = vehicle.rest(np.array([1.3, 1.3]), np.arctan2(*offset[::-1]))
        points = [state[:2]]
        for _ in range(45):
            eager = [rng.normal(0, 0.1), 2.0] if vehicle.rolls else 3 * offset
            inputs = np.clip(eager, vehicle.input_low, vehicle.input_high)
            inputs = vehicle.brake(state) if objection(state, inputs) else inputs
            points += [vehicle.advance(state, inputs, s * vehicle.dt)[:2] for s in (0.5, 1.0)]
            state = vehicle.step(state, inputs)
        path.append(walls.distance(shapely.LineString(points)))
    return min(path) - vehicle.radius


@pytest.mark.parametrize("kind", ["robot", "car", "drone"])
def test_it_comes_close_and_never_touches(kind):
    assert 0 < least_gap(kind) < 0.03


def test_without_that_rule_it_does(monkeypatch):
    mutate_compiled(monkeypatch, "filter->edges ? meets", "0 ? meets")
    mutate(
        monkeypatch, SafetyFilter, "_meets_a_barrier", "if len(pieces) else None", "if 0 else None"
    )
    assert least_gap("car") < 0


def test_a_vehicle_that_is_too_close_may_only_leave_and_one_inside_an_obstacle_stands():
    _, _, objection = guarded("robot")
    onwards, backwards = np.array([0.0, 1.0]), np.array([0.0, -1.0])
    facing = np.array([0.802 + 0.14, 2.5, np.pi, 0.0])
    assert objection(facing, onwards) == "it would reach a wall"
    assert objection(facing, backwards) is None
    assert "outside the arena" in objection(np.array([2.6, 2.6, 0.0, 0.0]), onwards)
