"""People from real trackers: bodies of the motion capture, and lists of poses without names."""

import itertools
import math
import time

import numpy as np

from covey.common.arrays import Array
from covey.hardware.estimation.arena_pose import in_arena
from covey.hardware.interfaces.people import PeopleReport
from covey.hardware.sources.capture import Pose
from covey.scenario import Scenario
from covey.scenario.people import PeopleSettings


class CarriedBodies:
    """One that is lost may be anywhere that it could get to, unless it was last beyond the band."""

    name = "motion capture's"

    def __init__(self, scenario: Scenario, band_m: float) -> None:
        assert scenario.hardware and scenario.people
        self.bodies, self._mocap = scenario.people.bodies, scenario.hardware.mocap
        self._floor, self._band_m = scenario.arena.bare().floor, band_m
        self._last: dict[str, tuple[float, float, float]] = {}
        self._exposed = -math.inf

    def see(self, body: str, pose: Pose | None, exposed: float) -> None:
        self._exposed = max(self._exposed, exposed)
        if pose and math.isfinite(sum(pose.position)):
            self._last[body] = *in_arena(pose.position, self._mocap)[:2], exposed

    def report(self) -> PeopleReport | str:
        if unseen := [body for body in self.bodies if body not in self._last]:
            return f"it has never seen the body {unseen[0]!r}"
        rows = np.array([self._last[body] for body in self.bodies])
        counts = (lost_s := self._exposed - rows[:, 2]) == 0
        if not counts.all():
            counts |= self._floor.depth(rows[:, :2]) > -self._band_m
        names = tuple(itertools.compress(self.bodies, counts))
        age_s = time.monotonic() - self._exposed
        return PeopleReport(names, rows[counts, :2], lost_s[counts], age_s)


class Namer:
    """Gives each place the name of the nearest in the list before, if one could have got there."""

    def __init__(self, people: PeopleSettings) -> None:
        from scipy.optimize import linear_sum_assignment

        self._people, self._assign = people, linear_sum_assignment
        self._numbers, self._names = itertools.count(1), list[str]()
        self._places, self._seen_at = np.zeros((0, 2)), 0.0

    def names(self, places: Array, seen_at: float) -> list[str]:
        within_m = self._people.speed * (seen_at - self._seen_at) + self._people.radius
        apart_m = np.linalg.norm(places[:, None] - self._places, axis=2)
        pairs = zip(*self._assign(np.minimum(apart_m, within_m) ** 2), strict=True)
        known = {new: self._names[old] for new, old in pairs if apart_m[new, old] < within_m}
        self._names = [known.get(row) or str(next(self._numbers)) for row in range(len(places))]
        self._places, self._seen_at = places, seen_at
        return self._names
