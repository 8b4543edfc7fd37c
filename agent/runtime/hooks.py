"""Where a test harness may come between a driver and the core."""

from typing import Literal

from covey.agent.control.tracker import Tracker
from covey.agent.planning import PlanResult
from covey.hardware.interfaces.people import PeopleTracker
from covey.hardware.interfaces.sensor import Sensor


class Hooks:
    """As they are outside the harness: nothing is changed."""

    def clock_error(self) -> float:
        """Seconds to add to the agent's clock."""
        return 0.0

    def stall(self) -> float:
        """Seconds for which the agent loses its processor. Asked before a tick, and within it."""
        return 0.0

    def arrivals(self, source: int, data: bytes) -> list[tuple[float, bytes]]:
        """What becomes of a peer's message: each copy with its delay."""
        return [(0.0, data)]

    def passage(self, kind: Literal["orders", "reports"]) -> float | None:
        """How long an order to the guardian takes, or a report from it. None if it is lost."""
        return 0.0

    def solved(self, result: PlanResult) -> tuple[float, PlanResult]:
        """What becomes of a planner's result, with its delay."""
        return 0.0, result

    def people(self) -> PeopleTracker | None:
        """A simulated tracker, in place of the real ones."""
        return None

    def sensor(self) -> Sensor | None:
        """A simulated sensor of the demand, in place of the real one."""
        return None

    def tracker(self, tracker: Tracker) -> Tracker:
        return tracker
