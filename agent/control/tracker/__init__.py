"""The tracking MPC (paper, eq. 17): acados where it can be built, CasADi elsewhere."""

from covey.agent.control.tracker.acados import AcadosTracker
from covey.agent.control.tracker.fallback import CasadiTracker
from covey.agent.control.tracker.problem import Solution, Tracker, TrackingProblem
from covey.agent.world.margins import margins_for
from covey.common.errors import Problem, ScenarioError
from covey.models import Vehicle
from covey.scenario import Scenario
from covey.system.compiler import ToolchainError

__all__ = ["Solution", "Tracker", "TrackingProblem", "build_tracker"]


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
