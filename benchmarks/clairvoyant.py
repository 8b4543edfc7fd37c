"""CoverageControl's own problem and score, with its ClairvoyantCVT as the peer.

That is the one controller of it that knows the density, as covey does. It is under the GPL, so only
this benchmark loads it.
"""

import contextlib
import importlib.machinery
import importlib.util
import math
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from covey.checks.runnable import require_runnable
from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.scenario import Scenario, parse_scenario
from covey.sim.harness.recording import Recording

# Those of its own configuration file and evaluation, where they differ from `Parameters()`.
STEP_S, SIGMA_MAX_M, STEPS = 0.2, 60, 600
_RADIUS_M = 0.1  # Its robots are points, and may start on top of each other.
_ACCEL_M_S2 = 5.0  # And have no inertia.
_DRAWS_MAX = 10


class Outcome(NamedTuple):
    """Final cost over first cost, on one world."""

    covey: float
    clairvoyant: float


def contest(steps: int) -> Outcome:
    """On a world that CoverageControl draws itself. It takes no seed."""
    core = _core()
    settings = core.Parameters()
    settings.pTimeStep, settings.pMaxSigma = STEP_S, SIGMA_MAX_M
    with tempfile.TemporaryDirectory() as folder:
        for attempts_left in reversed(range(_DRAWS_MAX)):
            world = core.CoverageSystem(settings)
            np.save(file := Path(folder, "world.npy"), np.array(world.GetWorldMap()).T[::-1])
            try:
                scenario = _scenario(settings, np.array(world.GetRobotPositions()), file, steps)
                require_runnable(scenario)
                break
            except InputError:  # Two starts overlap, or one touches the edge.
                if not attempts_left:
                    raise
        run = Recording(scenario)
        with contextlib.closing(run.driver):
            while run.driver.step():
                pass
    first, peer = world.GetObjectiveValue(), core.ClairvoyantCVT(settings, world)
    for _ in range(steps):
        peer.ComputeActions()
        world.StepActions(peer.GetActions())
    theirs = world.GetObjectiveValue()
    world.SetGlobalRobotPositions(core.PointVector(run.trace(steps).positions[0]))
    return Outcome(world.GetObjectiveValue() / first, theirs / first)


def _scenario(settings: Any, starts: Array, file: Path, steps: int) -> Scenario:
    side_m = float(settings.pWorldMapSize * settings.pResolution)
    speed = settings.pMaxRobotSpeed / math.sqrt(2)  # Along each axis, so never above theirs.
    robot = {"model": "double_integrator", "radius": _RADIUS_M, "speed": [-speed, speed]}
    tables = {
        "duration": steps * STEP_S,
        "arena": {"vertices": [[0, 0], [side_m, 0], [side_m, side_m], [0, side_m]]},
        "density": [{"kind": "raster", "file": str(file), "extent": [0, side_m, 0, side_m]}],
        "tracker": {"dt": STEP_S},
        "vehicles": {"robot": robot | {"accel": [-_ACCEL_M_S2, _ACCEL_M_S2]}},
        "agents": [
            {"name": f"robot{number}", "vehicle": "robot", "start": start}
            for number, start in enumerate(starts.tolist())
        ],
    }
    return parse_scenario(tables, file.with_name("world.toml"))


def _core() -> Any:
    """Only the compiled module, since the package itself imports PyTorch."""
    package = importlib.util.find_spec("coverage_control")
    places = package and package.submodule_search_locations
    spec = places and importlib.machinery.PathFinder.find_spec("_core", places)
    if not spec or not spec.loader:
        raise InputError("coverage_control is not installed; the extra `bench` has it on x86 Linux")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
