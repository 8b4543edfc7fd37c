"""No size is preferred: the same problem in other units gives the same run."""

import functools
import random
from pathlib import Path

import numpy as np
import pytest

from covey.checks.runnable import require_runnable
from covey.scenario import parse_scenario
from tests.support import SQUARE, STARTS, Run

KINDS = ["bicycle", "unicycle", "double_integrator", "periodic"]


def scenario_in(kind, metre, second):
    """All that has a default is left to it.

    The periodic fleet has no heading, since rounding alone can decide how often a car's loop turns.
    """

    def scaled(values, metres=1, seconds=0):
        return (np.array(values, float) * metre**metres * second**seconds).tolist()

    limits = {"speed": scaled([-0.5, 1.5], 1, -1), "accel": scaled([-3, 3], 1, -2)}
    vehicle = {
        "model": "double_integrator" if kind == "periodic" else kind,
        "radius": 0.06 * metre,
    } | limits
    if kind == "unicycle":
        vehicle["turn_rate"] = scaled([-5, 5], 0, -1)
    elif kind == "bicycle":
        vehicle |= {"rear_length": 0.04 * metre, "front_length": 0.05 * metre}
    path = {"kind": "circle", "center": [0, 0], "radius": 0.5 * metre, "period": 4 * second}
    tables = {
        "duration": 3 * second,
        "arena": {"vertices": scaled(SQUARE)},
        "density": [
            {"kind": "gaussian", "sigma": 0.3 * metre, "path": path},
            {"kind": "gaussian", "sigma": 0.2 * metre, "mean": scaled([-1.1, 1.3])},
        ],
        "planner": {"mode": "periodic" if kind == "periodic" else "nonperiodic"},
        "tracker": {"dt": 0.05 * second, "horizon": 10},
        "vehicles": {"v": vehicle},
        "agents": [
            {"name": name, "vehicle": "v", "start": scaled(start), "heading": heading}
            for name, (start, heading) in zip("abc", STARTS, strict=False)
        ],
    }
    return parse_scenario(tables, Path("units.toml"))


@functools.cache
def positions(kind, metre, second):
    scenario = scenario_in(kind, metre, second)
    require_runnable(scenario)
    run = Run(scenario)
    assert run.violations == []
    return run.trace.positions / metre


def _cases():
    rng = random.Random(0)
    drawn = [(kind, 10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-2, 3)) for kind in KINDS]
    extremes = [("bicycle", metre, second) for metre in (0.01, 1000) for second in (0.01, 1000)]
    return drawn + extremes


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "metre", "second"), _cases())
def test_other_units_give_the_same_run(kind, metre, second):
    usual = positions(kind, 1, 1)
    assert np.ptp(usual, axis=0).max() > 0.5
    assert np.abs(positions(kind, metre, second) - usual).max() < 1e-4
