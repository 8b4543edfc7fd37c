"""Gives each sighting in a frame to the vehicle that it really shows."""

from collections.abc import Sequence

from covey.hardware.estimation.arena_pose import ArenaPose
from covey.hardware.estimation.body import GAP_S, SAME_PLACE_M, Body
from covey.hardware.estimation.car import Car
from covey.hardware.estimation.robot import Robot
from covey.hardware.estimation.track import PREDICTION_S_MAX
from covey.scenario import Scenario


class Estimator:
    def __init__(self, scenario: Scenario, indices: Sequence[int]) -> None:
        self.names = [scenario.names[index] for index in indices]
        self.cars: list[Body] = [
            (Robot if scenario.takes_speed(index) else Car)(scenario, index) for index in indices
        ]

    def update_one(self, index: int, time: float, sighting: ArenaPose | None) -> None:
        """Take a pose that came on the vehicle's own stream, and so cannot be another's."""
        car = self.cars[index]
        if (seen := car.screened(time, sighting)) is None:
            return
        if car.expects(time, seen):
            car.follow(time, seen)
            car.believe(time)
        else:
            car.find_again(time, seen)

    def update(self, time: float, sightings: Sequence[ArenaPose | None]) -> None:
        """Take one frame, which shows the cars as they were at `time`."""
        strays: dict[int, ArenaPose] = {}
        unclaimed = set(range(len(self.cars)))
        for index, (car, sighting) in enumerate(zip(self.cars, sightings, strict=True)):
            if (seen := car.screened(time, sighting)) is None:
                continue
            if car.expects(time, seen):
                car.follow(time, seen)
                car.believe(time)
                unclaimed.remove(index)
            else:
                strays[index] = seen
        owners = {index: self._owner(time, index, strays, unclaimed) for index in strays}
        for index, owner in owners.items():
            if owner is None:
                self.cars[index].find_again(time, strays[index])
                continue
            self.cars[owner].follow(time, strays[index])
            reason = f"is mistaken for {self.names[owner]}; make their marker patterns differ more"
            self.cars[index].reject(time, reason)

    def _owner(
        self, time: float, index: int, strays: dict[int, ArenaPose], unclaimed: set[int]
    ) -> int | None:
        """The other car that a stray sighting really shows, if any."""
        car, seen = self.cars[index], strays[index]
        for owner in sorted(unclaimed - {index}):
            other = self.cars[owner]
            if car.track is None or other.track is None:
                continue
            gap = time - other.track.time
            if gap <= GAP_S and other.expects(time, seen):
                return owner
            # After a gap one car may well be where another was. Only an exchange is suspect.
            if owner in strays:
                crossed = other.track.miss(time, seen) + car.track.miss(time, strays[owner])
                straight = car.track.miss(time, seen) + other.track.miss(time, strays[owner])
                if crossed < (straight / 2 if gap < PREDICTION_S_MAX else 2 * SAME_PLACE_M):
                    return owner
        return None
