"""The numerical stages of a tick, in C: prediction, planes, the safety filter and the order.

Each is the twin of a stage in numpy, which states the rules, and which runs where there is no
compiler. A change to one needs the same change to the other: `tests/agent/compiled/` compares them.
The vehicle's model is in neither. Both call the same CasADi functions, so one build serves all.
"""

import functools

from covey.agent.compiled import library
from covey.agent.compiled.filter import CompiledFilter
from covey.agent.compiled.twins import CompiledController, CompiledPredictor, Orders, kind_of
from covey.agent.control.filter import SafetyFilter
from covey.agent.control.step import Stages, order_steps
from covey.agent.control.tracker import Tracker
from covey.agent.control.tracker.controller import TrackingController
from covey.agent.world.bodies import Bodies
from covey.agent.world.margins import blind_time, margins_for
from covey.agent.world.predictor import Predictor
from covey.scenario import Scenario


def stages_for(scenario: Scenario, index: int, bodies: Bodies, tracker: Tracker) -> Stages:
    """The compiled ones, if they can be built."""
    vehicle, gap_s, memory_s = (
        bodies.vehicles[index],
        scenario.safety.link_gap,
        blind_time(scenario),
    )
    margins = margins_for(scenario, vehicle)
    if library.obstacle():
        return Stages(
            Predictor(vehicle, gap_s, memory_s),
            TrackingController(vehicle, tracker, margins),
            SafetyFilter(scenario, index, vehicle),
            functools.partial(order_steps, vehicle),
        )
    kind = kind_of(scenario, vehicle)
    return Stages(
        CompiledPredictor(vehicle, gap_s, memory_s, kind),
        CompiledController(vehicle, tracker, margins, kind),
        CompiledFilter(scenario, index, bodies),
        Orders(vehicle, kind).steps,
    )
