import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.emulators.tyres import TyreCar
from covey.scenario.hardware import RigSettings
from covey.scenario.vehicles import BicycleSpec
from tests.hardware.bench import scenario


def rolling(speed=0.0, throttle=0.0, steering=0.0):
    car = TyreCar(BicycleSpec(model="bicycle"), RigSettings(), 0.0, 0.0, 0.0)
    car.motion, car.throttle, car.steering = (0.0, 0.0, 0.0, speed, 0.0, 0.0), throttle, steering
    return car


def published_model(_, state, throttle, delta):
    """ETH's equations and constants as they are published, in newtons."""
    _, _, psi, u, v, r = state
    lr, lf, m, inertia = 0.038, 0.052, 0.181, 0.000505
    ff = 0.65 * math.sin(1.5 * math.atan(5.2 * (delta + math.atan2(-v - lf * r, u))))
    fr = 1.0 * math.sin(1.45 * math.atan(8.5 * math.atan2(-v + lr * r, u)))
    fm = (0.98029 - 0.018141 * u) * throttle
    resistance = 0.085181 + 0.01 * u + 0.027507 * u**2
    cos, sin = math.cos(delta), math.sin(delta)
    return [
        u * math.cos(psi) - v * math.sin(psi),
        u * math.sin(psi) + v * math.cos(psi),
        r,
        v * r + (0.5 * fm + 0.5 * fm * cos - ff * sin - resistance) / m,
        -u * r + (fr + 0.5 * fm * sin + ff * cos) / m,
        (lf * (ff * cos + 0.5 * fm * sin) - lr * fr) / inertia,
    ]


@pytest.mark.parametrize(
    ("speed", "throttle", "steering"), [(0.5, 0.3, 0.3), (2.0, 0.2, -0.2), (1.8, -0.1, 0.1)]
)
def test_is_the_published_model_at_speed(speed, throttle, steering):
    car = rolling(speed, throttle, steering)
    truth = solve_ivp(published_model, (0, 1), car.motion, args=(throttle, steering), rtol=1e-9)
    car.advance(1.0)
    np.testing.assert_allclose(car.motion, truth.y[:, -1], atol=2e-3)


@pytest.mark.parametrize(("throttle", "speed"), [(0.086, 0), (0.1, 0.5), (0.12, 0.89), (0.2, 1.78)])
def test_settles_at_the_published_speeds(throttle, speed):
    car = rolling(throttle=throttle)
    car.advance(30.0)
    assert car.motion[3] == pytest.approx(speed, abs=0.01)


@pytest.mark.parametrize(("speed", "way"), [(0.3, 0.09), (0.5, 0.25), (1.0, 0.87), (2.0, 2.5)])
def test_coasts_the_published_distances_and_then_stands(speed, way):
    car = rolling(speed)
    car.advance(4.0)
    assert car.motion[0] == pytest.approx(way, rel=0.04)
    assert car.motion[3:] == (0, 0, 0)


@pytest.mark.parametrize("speed", [0.05, 0.17, -0.17, -0.5])
def test_turns_as_geometry_says_when_slow_or_in_reverse(speed):
    car = rolling(speed, throttle=math.copysign(0.092, speed), steering=0.3)
    car.advance(0.5)
    assert car.motion[5] == pytest.approx(car.motion[3] * math.tan(0.3) / 0.09, rel=0.05)
    assert abs(car.motion[3]) > 0.03


def test_a_command_acts_late_and_the_watchdog_lets_the_car_coast():
    car = EmulatedCar(scenario(), 0)
    car.command(0.0, 1.0, 0.1)
    car.advance_to(0.009)
    assert car.state[3] == 0
    car.advance_to(0.205)
    assert car.body.throttle == 1.0
    car.advance_to(0.4)
    assert (car.body.throttle, car.body.steering) == (0.0, 0.1)
    assert car.state[3] > 0.7


def test_the_firmware_turns_nan_into_full_power_and_full_lock():
    car = EmulatedCar(scenario(), 0)
    car.command(0.0, math.nan, math.nan)
    car.advance_to(0.05)
    assert (car.body.throttle, car.body.steering) == (1.0, 0.349)
