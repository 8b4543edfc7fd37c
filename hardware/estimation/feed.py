"""The agent's view of the fleet through motion capture."""

import asyncio
import logging
import time
from collections.abc import Sequence

from covey.hardware.estimation.fleet_view import FleetView
from covey.hardware.estimation.people import CarriedBodies
from covey.hardware.interfaces import Frame
from covey.hardware.interfaces.people import PeopleTracker
from covey.hardware.interfaces.timeline import Timeline
from covey.hardware.sources import Capture, PoseSource, Report, SourceError, open_source
from covey.protocol.network.keys import OPERATOR
from covey.scenario import Scenario

_RETRY_S = 0.25
_EARLY_POLL_TICKS = 0.7
_FRESH_TICKS = 0.45
_log = logging.getLogger(__name__)


class MocapFeed:
    """Keeps a source connected, and its captures flowing into the estimator."""

    def __init__(self, scenario: Scenario, source: PoseSource, watched: Sequence[str] = ()) -> None:
        assert scenario.hardware
        self.source, self.view = source, FleetView(scenario, watched)
        self._names, self._body = scenario.names, scenario.hardware.body
        self._scenario = scenario
        self.failure: str | None = None
        """Why the last connection ended, until a frame comes on a new one."""
        self._warned = False
        self._dt, self.framed_at, self._polled_at = scenario.tracker.dt, 0.0, 0.0
        self._early_poll: asyncio.TimerHandle | None = None

    def follow_people(self, band_m: float) -> list[PeopleTracker]:
        """The scenario's real trackers. Beyond `band_m` from the arena nobody matters yet."""
        scenario, trackers = self._scenario, list[PeopleTracker]()
        assert scenario.hardware and scenario.people
        if scenario.people.bodies and not scenario.hardware.is_rehearsal:
            self.view.people = CarriedBodies(scenario, band_m)
            trackers.append(self.view.people)
        if scenario.people.topic and not scenario.hardware.is_rehearsal:
            from covey.hardware.estimation.ros2_people import RosPeople

            trackers.append(RosPeople(scenario))
        return trackers

    async def run(self) -> None:
        while True:
            try:
                await self.source.stream(self._take)
            except SourceError as error:
                self.failure = str(error)
            self.view.clock.reconnected()
            await asyncio.sleep(_RETRY_S)

    def frame(self) -> Frame:
        # An order that is late is refused, so the reading for a tick is done just before it.
        if self._early_poll:
            self._early_poll.cancel()
        loop = asyncio.get_running_loop()
        self._early_poll = loop.call_later(_EARLY_POLL_TICKS * self._dt, self._poll_early)
        if time.monotonic() - self._polled_at > _FRESH_TICKS * self._dt:
            self.source.poll()
        self.framed_at = time.monotonic()
        return self.view.frame(self.framed_at)

    def commanded(self, index: int, timeline: Timeline) -> None:
        self.view.commanded(index, timeline)

    def heading(self, index: int) -> float:
        return self.view.estimator.cars[index].heading

    def excuse(self, since: float) -> None:
        self.view.excuse(since)

    def measurements(self) -> list[list[float]]:
        journal = self.view.journal
        return [journal.popleft() for _ in range(len(journal))]

    def trouble(self) -> str | None:
        now = time.monotonic()
        causes = dict.fromkeys(filter(None, map(self._source_doubt, self.view.stale(now))))
        return self.failure or ". ".join(causes) or self.view.trouble(now)

    def blames_odometry(self) -> bool:
        stale = self.view.stale(time.monotonic())
        is_delivering = not (self.failure or any(map(self._source_doubt, stale)))
        return is_delivering and any(map(self.view.origins.is_reset, stale))

    def doubt(self, index: int) -> str | None:
        """Why one vehicle has no fresh pose."""
        return self._source_doubt(index) or self.view.doubt(index)

    def _source_doubt(self, index: int) -> str | None:
        return self.source.doubt(self._body(self._names[index]))

    def _poll_early(self) -> None:
        self.source.poll()
        self._polled_at = time.monotonic()

    def _take(self, capture: Capture | Report) -> None:
        self.failure = None
        if isinstance(capture, Report):
            self.view.take_report(capture, time.monotonic())
            return
        self.view.take(capture, time.monotonic())
        if self.view.counter_stalled and not self._warned:
            self._warned = True
            _log.warning("motion capture's frame counter stands still; covey goes by time alone")


def open_feed(scenario: Scenario, listener: str = OPERATOR, own: Sequence[str] = ()) -> MocapFeed:
    """Open the poses for `listener`, which is an agent's name or the operator.

    With shared poses it follows every vehicle. Otherwise it follows the agents named in `own`, or
    by default the listener alone.
    """
    watched = scenario.names if scenario.shares_poses else own or [listener]
    return MocapFeed(scenario, open_source(scenario, watched, listener), watched)
