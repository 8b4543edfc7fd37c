"""The tracking MPC (paper, eq. 17): acados where it can be built, CasADi elsewhere."""

from covey.agent.motion.margins import margins_for
from covey.agent.system.compiler import ToolchainError
from covey.agent.tracker.acados import AcadosTracker
from covey.agent.tracker.fallback import CasadiTracker
from covey.agent.tracker.problem import Prediction, Tracker, TrackingProblem
from covey.hardware.vehicles import Vehicle
from covey.protocol.common.errors import Problem, ScenarioError
from covey.protocol.scenario import Scenario

__all__ = ["Prediction", "Tracker", "TrackingProblem", "build_tracker"]


def build_tracker(scenario: Scenario, index: int, vehicle: Vehicle) -> Tracker:
    lag = margins_for(scenario, vehicle).plan_lag_s
    problem = TrackingProblem(vehicle, scenario.tracker_horizon(index), lag)
    if scenario.tracker.solver == "casadi":
        return CasadiTracker(problem, "the scenario asks for it")
    try:
        return AcadosTracker(problem)
    except ToolchainError as error:
        if scenario.tracker.solver == "acados":
            text = f'{error}; cure that, or write "auto"'
            raise ScenarioError(str(scenario.source), [Problem("tracker.solver", text)]) from None
        return CasadiTracker(problem, str(error))
