"""How an agent decides its vote on a wall. It reads the agent's plans, and changes none."""

from typing import NamedTuple

from covey.agent.rounds.plans import Plans
from covey.agent.rounds.situation import Situation
from covey.agent.rounds.tally import NEVER
from covey.agent.world.margins import margins_for
from covey.agent.world.trajectory import footprints_of
from covey.coordinator.consensus.pair import Published
from covey.coordinator.geometry.footprints import Footprints
from covey.coordinator.geometry.walls import Wall
from covey.models import Vehicle
from covey.scenario import Scenario

_CHECK_AHEAD_TICKS = 10  # The update check extends a prediction open loop, so not for long.


class Opinion(NamedTuple):
    is_yes: bool | None
    """None while it is too early to say."""
    hindrance: str = ""
    """For the log."""


class Voter:
    def __init__(self, scenario: Scenario, me: int, vehicle: Vehicle, plans: Plans) -> None:
        self._vehicle, self._margins, self._plans = vehicle, margins_for(scenario, vehicle), plans
        self._horizon = scenario.tracker_horizon(me)
        self._candidate: tuple[int, int, Footprints | None] = (NEVER, NEVER, None)

    def opinion(
        self, own: Published, wall: Wall, situation: Situation, shields_solve: bool
    ) -> Opinion:
        """On a wall that was built on this plan of ours, and leaves room for both plans."""
        standing, ahead = self._plans.standing, own.switch - situation.tick
        if situation.is_parked:
            if standing is None or own.serial < standing.serial:
                return Opinion(False, "it has given up the plan that it published")
        elif shields_solve:
            return Opinion(False, "its planner needs the walls to stand still")
        elif self._cuts_a_later_plan(wall, own, situation.tick):
            return Opinion(False, "the wall would cut a later plan of its own")
        if ahead > min(_CHECK_AHEAD_TICKS, self._horizon):
            return Opinion(None)
        if situation.is_parked or self._could_keep_to(wall, situation):
            return Opinion(True)
        # Until the switch, a later prediction may pass.
        return Opinion(None if ahead > 0 else False, "the tracker could not keep to the new cells")

    def _cuts_a_later_plan(self, wall: Wall, own: Published, tick: int) -> bool:
        for plan, until in self._plans.futures():
            first = max(wall.start, tick, plan.start)
            if plan.start != own.switch and (count := int(min(until - first, len(plan)))) > 0:
                planes = wall.planes(first, count)
                footprints = self._plans.footprints(plan.window(first, count))
                excess_m = planes.excess(footprints, self._margins.tracker_m).max()
                if excess_m > self._vehicle.noise_m / 10:
                    return True
        return False

    def _could_keep_to(self, wall: Wall, situation: Situation) -> bool:
        """The paper's update check (eq. 27)."""
        first = max(wall.start, situation.tick)
        if self._candidate[:2] != (situation.tick, first):  # One serves for every neighbour.
            self._candidate = situation.tick, first, self._predicted(first, situation)
        if (footprints := self._candidate[2]) is None:
            return False
        planes = wall.planes(first, self._horizon + 1)
        return bool(planes.excess(footprints, 0.0).max() <= self._vehicle.noise_m)

    def _predicted(self, first: int, situation: Situation) -> Footprints | None:
        prediction, plan = situation.command.prediction, self._plans.current
        if not (prediction and plan) or (states := prediction.candidate(first, plan)) is None:
            return None
        return footprints_of(self._vehicle, states, self._margins.filter_lag_s)
