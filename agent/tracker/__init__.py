"""The tracking MPC (paper, eq. 17): acados where it can be built, CasADi elsewhere."""

from agent.compiler import ToolchainError
from agent.margins import margins_for
from agent.tracker.acados import AcadosTracker
from agent.tracker.fallback import CasadiTracker
from agent.tracker.problem import Prediction, Tracker, TrackingProblem
from hardware.vehicles import Vehicle
from protocol.errors import Problem, ScenarioError
from protocol.scenario import Scenario

__all__ = ["Prediction", "Tracker", "TrackingProblem", "build_tracker"]


def build_tracker(scenario: Scenario, index: int, vehicle: Vehicle) -> Tracker:
    lag = margins_for(scenario, vehicle).plan_lag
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
