import numpy as np
import pytest

from covey.agent.motion.predictor import Predictor
from covey.hardware.vehicles import build_vehicles
from tests.support import small


def test_the_predictor_replays_the_commands_given_since_the_measurement():
    predictor, state = (
        Predictor(build_vehicles(small(1))[0], memory_s=0.2),
        np.array([0, 0, 0, 1.0]),
    )
    predictor.commanded(np.array([0, 2.0]), 0.0)
    predictor.commanded(np.array([0, -1.0]), 0.05)
    predictor.update(state, 0.01, 0.08)
    assert predictor.state[3] == pytest.approx(1 + 2 * 0.04 - 0.03)
    predictor.update(state, -np.inf, 0.1)  # No pose: it reckons on.
    assert predictor.state[3] == pytest.approx(1 + 2 * 0.04 - 0.05)
