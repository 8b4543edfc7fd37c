"""The bound on a vehicle that was seen a while ago, against the worst that it can do."""

import numpy as np
import pytest

from covey.agent.world.reachable import GrowthBound, ReachableSets
from covey.coordinator.geometry.footprints import Footprints
from covey.models import Vehicle
from covey.models.agility import spread
from covey.models.bicycle import Bicycle
from covey.models.double_integrator import DoubleIntegrator
from covey.models.unicycle import Unicycle
from covey.scenario.vehicles import BicycleSpec, DoubleIntegratorSpec, UnicycleSpec
from examples.custom_vehicle import Boat
from tests.covey.odd_vehicles import Hoverer, Puck, SlowSteering

DT, LAG, STEP, DRIVERS = 0.033, 0.01, 0.004, 600


class OwnBicycle(Boat):
    """A user's car: its course jumps with the steering, and covey does not know that it rolls."""

    input_bounds = ((-0.5, 0.5), (-2.5, 2.5))

    def dynamics(self, x, u):
        return Bicycle(BicycleSpec(model="bicycle")).dynamics(x, u)


MODELS = {
    "car": lambda: Bicycle(BicycleSpec(model="bicycle")),
    "forward car": lambda: Bicycle(
        BicycleSpec(model="bicycle", speed=(0.0, 3.0), accel=(-1.0, 4.0), steer=(-0.2, 0.9))
    ),
    "unicycle": lambda: Unicycle(UnicycleSpec(model="unicycle")),
    "point": lambda: DoubleIntegrator(DoubleIntegratorSpec(model="double_integrator"), 2),
    "drone": lambda: DoubleIntegrator(DoubleIntegratorSpec(model="double_integrator"), 3),
    "boat": lambda: Boat(0.5),
    "own bicycle": lambda: OwnBicycle(0.0),
    "puck": Puck,
    "hoverer": Hoverer,
    "slow steering": SlowSteering,
}


def sets_of(reach, vehicle, states, seconds):
    axes, speeds = zip(*map(reach.motion, states), strict=True)
    growths = [reach.growth(speed, seconds) for speed in speeds]
    return ReachableSets(states[:, vehicle.position], np.array(axes), np.array(growths))


def farthest(vehicle, states, directions):
    reaches = vehicle.reach.each(states, LAG)
    return Footprints(states[:, vehicle.position], reaches).extent(directions)


def drive_away(vehicle, seed, seconds):
    """Each driver has a direction. Half are greedy for it, and half hold extreme inputs."""
    random, dimension = np.random.default_rng(seed), len(vehicle.position)
    rest = np.array([vehicle.rest(np.zeros(dimension), h) for h in random.uniform(-4, 4, DRIVERS)])
    first = spread(vehicle.state_low, vehicle.state_high, rest, random)
    first[::5] = rest[::5]
    directions = random.normal(size=(DRIVERS, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def extreme():
        return spread(vehicle.input_low, vehicle.input_high, vehicle.brake.each(rest), random)

    states, inputs, greedy = first, extreme(), np.arange(DRIVERS) % 2 == 0
    for step in range(1, round(seconds / STEP) + 1):
        other = extreme()
        gains = [
            farthest(vehicle, vehicle.advance.each(states, each, 0.03), directions)
            for each in (inputs, other)
        ]
        change = np.where(greedy, gains[1] > gains[0], random.random(DRIVERS) < 0.01)
        inputs = np.where(change[:, None], other, inputs)
        states = vehicle.advance.each(states, inputs, STEP)
        states = states.clip(vehicle.state_low, vehicle.state_high)
        yield first, step * STEP, directions, farthest(vehicle, states, directions)


@pytest.mark.parametrize("model", MODELS)
def test_no_driver_gets_its_footprint_out_of_the_set(model):
    vehicle = Vehicle(MODELS[model](), 0.05, DT)
    reach, closest = GrowthBound(vehicle, LAG), np.inf
    for number, (first, seconds, directions, reached) in enumerate(drive_away(vehicle, 1, 0.8)):
        if number < 16 or number % 12 == 0:
            clear_m = sets_of(reach, vehicle, first, seconds).extent(directions) - reached
            assert clear_m.min() > -1e-6, f"after {seconds:.3f} s from {first[clear_m.argmin()]}"
            closest = min(closest, clear_m.min()) if seconds > DT else closest
    assert closest < 0.02  # The drivers do press on the bound.


def test_a_set_of_no_age_is_the_footprint_itself():
    vehicle, random = Vehicle(MODELS["car"](), 0.05, DT), np.random.default_rng(0)
    states = random.uniform([-1, -1, -4, -0.5], [1, 1, 4, 2], (200, 4))
    directions = random.normal(size=(200, 2))
    forwards = states[:, 3] > 0
    bound = sets_of(GrowthBound(vehicle, LAG), vehicle, states, 0.0).extent(directions)
    assert bound[forwards] == pytest.approx(farthest(vehicle, states, directions)[forwards])


@pytest.mark.parametrize("seconds", [0.05, 0.2, 1.0])
def test_the_direction_to_a_set_shows_nearly_the_whole_gap(seconds):
    vehicle, random = Vehicle(MODELS["car"](), 0.05, DT), np.random.default_rng(0)
    far = 2 + 4 * seconds
    states = random.uniform([-far, -far, -4, 0], [far, far, 4, 1.5], (300, 4))
    sets = sets_of(GrowthBound(vehicle, LAG), vehicle, states, seconds)
    mine = Footprints(np.zeros((1, 2)), np.array([[0.3, 0.0]]))

    def gaps(directions):
        return -sets.extent(-directions) - mine.extent(directions)

    angles = np.linspace(0, 2 * np.pi, 720)
    best = gaps(np.stack([np.cos(angles), np.sin(angles)], axis=1)[:, None]).max(axis=0)
    found = gaps(sets.directions_from(mine))
    assert (best > 0).sum() > 20 and np.percentile((best - found)[best > 0], 95) < 0.02
