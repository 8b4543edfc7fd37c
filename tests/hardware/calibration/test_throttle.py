import random

import numpy as np
import pytest

from covey.common.errors import InputError
from covey.hardware.calibration.throttle import DriveLog, fit_car
from covey.hardware.emulators.cameras import Camera
from covey.hardware.emulators.car import EmulatedCar
from covey.hardware.links.drive import Drive
from tests.hardware.bench import scenario

TRUTH = {"motor": [4.3, 0.2], "resistance": [0.6, 0.1, 0.1], "command_delay": 0.035}
LAB = scenario(rig={**TRUTH, "steer_trim": 0.02}, hardware__reverse_cap=0.5)
CAR = LAB.hardware.cars["red"]


def record(seconds, speeds=(-0.5, 2.0)):
    """A speed loop with the default map drives the other car, and turns now and then."""
    car, rng = EmulatedCar(LAB, 0), random.Random(0)
    camera, drive = Camera(car, LAB.rig, "seed"), Drive(CAR, LAB.vehicles["car"], 0.03)
    poses, commands = [], []
    for number in range(round(100 * seconds)):
        time = number / 100
        car.advance_to(time)
        if (body := camera.look()).seen:
            poses.append((time, body.x, body.y, np.angle(np.exp(1j * body.yaw))))
        if number % 150 == 0:
            speed, steering = rng.uniform(*speeds), rng.uniform(-0.15, 0.15)
        if number % 3 == 0:
            command = drive.command(steering, 4 * (speed - car.state[3]), car.state[3])
            commands.append((time, *command[:2]))
            car.command(*commands[-1])
    return DriveLog(np.array(poses), np.array(commands))


def test_recovers_constants_that_differ_from_the_defaults():
    fit = fit_car(record(40), CAR, 0.09)
    assert fit.motor[0].value == pytest.approx(4.3, rel=0.03)
    assert fit.resistance[0].value == pytest.approx(0.6, rel=0.05)
    truths = TRUTH["motor"] + TRUTH["resistance"]
    for estimate, truth in zip(fit.motor + fit.resistance, truths, strict=True):
        assert abs(estimate.value - truth) < 4 * estimate.error < 0.3
    assert fit.delay == pytest.approx(0.035, abs=0.003)
    assert fit.steer_trim.value == pytest.approx(0.02, abs=0.003)
    # The slower of the two lateral modes of linear tyres has a time constant of 0.02 s per m/s.
    assert fit.yaw_lag.value == pytest.approx(0.02, abs=0.008)
    # Linear tyres: mass / wheelbase² × (rear length / front stiffness − front / rear stiffness).
    understeer = 0.181 / 0.09**2 * (0.038 / (5.2 * 1.5 * 0.65) - 0.052 / (8.5 * 1.45))
    assert fit.understeer.value == pytest.approx(understeer, rel=0.2)


@pytest.mark.parametrize(("seconds", "speeds"), [(0.02, (1, 2)), (2, (1, 2)), (10, (0, 0))])
def test_refuses_a_run_that_says_nothing(seconds, speeds):
    with pytest.raises(InputError, match="record a longer run"):
        fit_car(record(seconds, speeds), CAR, 0.09)
