"""One tick of control: track the plan, filter the inputs, and add the stop that follows them.

Values go in and a value comes out. What one tick needs of the last is in the last `Command`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from covey.agent.control.courtesy import Courtesy, Surroundings
from covey.agent.control.filter import Candidate, Cleared, Leases, SafetyFilter, Verdict
from covey.agent.control.sweep import Ground
from covey.agent.control.tracker.controller import Prediction, TrackingController
from covey.agent.reasons import Objection, Reason, because
from covey.agent.world.estimate import Start
from covey.agent.world.margins import margins_for
from covey.agent.world.predictor import Predictor
from covey.agent.world.snapshot import World
from covey.agent.world.trajectory import Trajectory
from covey.common.arrays import Array
from covey.coordinator.geometry.walls import Planes
from covey.models import Vehicle
from covey.scenario import Scenario

# The tracker does not know that a command may come late. One that would then go too far is blended
# with braking, by these shares. So is one that is too fast for a person nearby.
_EASINGS = {
    Reason.OVER_LIMITS: (0.1, 0.25, 0.5, 0.8),
    Reason.TOO_ABRUPT: (0.5, 0.9),
    Reason.PERSON_NEAR: (0.5, 0.8),
}


class Command(NamedTuple):
    steps: Array
    """Those of an order: rows of state and input that drive, if any may, and then a stop."""
    objection: Objection | None
    """Why none may."""
    ground: Ground | None = None
    solved: Prediction | None = None
    """The tracker's latest solution, which may be that of an earlier tick."""
    watched: Sequence[int] = ()
    """Likewise the safety filter's latest word on whose wall leases may soon matter."""

    @property
    def prediction(self) -> Prediction | None:
        """None if the vehicle brakes, since that is not what the tracker foresaw."""
        return None if self.objection else self.solved


class Stages(NamedTuple):
    """The numerical work of a tick. `covey.agent.compiled` chooses between C and numpy."""

    predictor: Predictor
    tracking: TrackingController
    filter: SafetyFilter
    order_steps: Callable[[Array, Cleared | None], Array]


class Control:
    def __init__(self, scenario: Scenario, vehicle: Vehicle, stages: Stages) -> None:
        self._vehicle, self.rest_m_s = vehicle, margins_for(scenario, vehicle).rest_m_s
        self._courtesy = Courtesy(scenario, vehicle)
        _, self.tracking, self._filter, self._order_steps = stages
        self.steps = self.tracking.horizon + 1
        """How many of the plan and of the cells a tick needs."""

    def step(
        self,
        world: World,
        start: Start,
        plan: Trajectory,
        cells: Planes,
        leases: Leases,
        last: Command,
        around: Surroundings | None = None,
    ) -> Command:
        """`plan` and `cells` have a step for each of N + 1 ticks, from the order's start on."""
        state = start.forecast.state
        if start.ticks_max < 1:
            return self.brake(state, because(Reason.OLD_POSE), last)
        if (solved := self.tracking.track(state, plan, cells, last.prediction)) is None:
            return self.brake(state, because(Reason.TRACKER_FAILED), last)
        # Before time 0 it sees its start coming, and must not anticipate it.
        inputs = solved.inputs if plan.start >= 0 else self._vehicle.brake(state)[None]
        order = Candidate(inputs[: start.ticks_max], start.forecast, start.lead_s, start.error_m)
        ends = cells.at(slice(1, 1 + len(order.inputs)))

        def check(order: Candidate) -> Verdict:
            cleared, watched = verdict = self._filter.check(world, order, ends, leases)
            if around is None or isinstance(cleared, Objection):
                return verdict
            return Verdict(self._courtesy.check(cleared, order, around, world.now), watched)

        cleared, watched = self._filtered(check, order, plan.states[1])
        if isinstance(cleared, Objection):
            return Command(self._order_steps(state, None), cleared, None, solved, watched)
        steps = self._order_steps(state, cleared)
        return Command(steps, None, cleared.ground, solved, watched)

    def brake(self, state: Array, objection: Objection, last: Command) -> Command:
        steps = self._order_steps(state, None)
        return Command(steps, objection, None, last.solved, last.watched)

    def _filtered(
        self, check: Callable[[Candidate], Verdict], order: Candidate, planned: Array
    ) -> Verdict:
        """The filter's word on the order, or on a gentler one in place of one that it refuses."""
        verdict, state = check(order), order.forecast.state
        if not isinstance(objection := verdict.cleared, Objection):
            return verdict
        stop = self._vehicle.brake(state)[None]
        for share in _EASINGS.get(objection.reason, ()):
            gentler = order._replace(inputs=order.inputs + share * (stop - order.inputs))
            verdict = check(gentler)
            if isinstance(verdict.cleared, Cleared):
                return verdict
        if max(map(self._vehicle.speed, (state, planned))) < self.rest_m_s:
            # Beside another vehicle, even the tracker's noise can count as closing in.
            return check(order._replace(inputs=stop))
        return Verdict(objection, verdict.watched)


def order_steps(vehicle: Vehicle, state: Array, cleared: Cleared | None = None) -> Array:
    """From this state: the rows that were cleared, and then a stop."""
    if cleared is None:
        steps = vehicle.braking(state)
    else:
        driving = np.concatenate([cleared.states[:-1], cleared.inputs], axis=1)
        steps = np.concatenate([driving, vehicle.braking(cleared.states[-1])])
    # The steps after the first at rest would only repeat it.
    moving = (np.abs(steps - steps[-1]) > 1e-12).nonzero()[0]
    return steps[: moving.item(-1) + 2 if len(moving) else 1]
