"""What is probably wrong with a scenario that can be run. Every run repeats these."""

from covey.checks.reach import Reach, reach_of
from covey.protocol.scenario import Scenario

_UNMEASURED_M_S_MAX = 0.5


def doubts_about(scenario: Scenario, reach: Reach | None = None) -> list[str]:
    """Plain sentences. The scenario must be runnable; pass its `reach` if that is at hand."""
    return [*(reach or reach_of(scenario)).warnings(), *_about_safety(scenario)]


def _about_safety(scenario: Scenario) -> list[str]:
    doubts = []
    if names := _unmeasured_brakes(scenario):
        doubts.append(
            f"No real stop has been measured for {', '.join(names)}, and covey's braking "
            f"throttle is extrapolated. Keep `speed_cap` at {_UNMEASURED_M_S_MAX} until "
            "`covey fit` gives a `brake_gain`."
        )
    if scenario.safety.level == 1:
        doubts.append("At safety.level = 1 a vehicle that stops may be hit.")
    return doubts


def _unmeasured_brakes(scenario: Scenario) -> list[str]:
    return [
        name
        for index, name in enumerate(scenario.names if scenario.hardware else ())
        if not scenario.takes_speed(index)
        and scenario.car_of(index).brake_gain is None
        and scenario.bicycle(index).speed[1] > _UNMEASURED_M_S_MAX
    ]
