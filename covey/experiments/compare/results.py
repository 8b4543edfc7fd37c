"""`compare.json`: what a comparison found."""

from typing import Literal

from pydantic import BaseModel

TITLES = {
    "nonperiodic": "covey nonperiodic",
    "periodic": "covey periodic",
    "lloyd": "Lloyd",
    "tvd-d1": "TVD-D1",
    "tvd-c": "TVD-C",
}
PLANNERS = ("nonperiodic", "periodic")


def title_of(name: str) -> str:
    return TITLES.get(name, f"yours: {name.removeprefix('own-')}")


class ControllerResult(BaseModel):
    cost: float
    """The mean locational cost H over the last third of the run."""
    cost_over_ideal: float
    """That, over the mean ideal cost at the same instants."""
    whole_run_over_ideal: float
    time_to_converge: float
    """Seconds until the cost over the ideal is first within 10 % of `cost_over_ideal`."""
    least_gap: float | None
    """Between two bodies, in metres. None for a lone agent."""
    collisions: int
    """With another body or a wall."""
    settings: dict[str, float]
    trials: int
    """How many tunings were tried. covey's planners get one."""
    colliding_trials: int
    costs: list[float]
    """H at each of the comparison's `times`."""


class Comparison(BaseModel):
    format: Literal[1] = 1
    scenario: str
    seed: int
    notes: list[str]
    controllers: dict[str, ControllerResult]
    times: list[float]
    ideal: list[float]
