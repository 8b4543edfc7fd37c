"""Turns a source's captures into the fleet's states, their ages and what is wrong."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from covey.hardware.estimation.arena_pose import ArenaPose, locate
from covey.hardware.estimation.clock import SourceClock
from covey.hardware.estimation.estimator import Estimator
from covey.hardware.estimation.origins import UNPLACED, Origins, reset_of
from covey.hardware.estimation.people import CarriedBodies
from covey.hardware.interfaces import Frame
from covey.hardware.interfaces.timeline import Timeline
from covey.hardware.sources.capture import Capture, Pose, Report
from covey.scenario import Scenario

_BACKLOG_S = 0.3  # Older frames would only be filtered to be overtaken.
_STALL_FRAMES = 10
_JOURNAL_MAX = 200
_ZERO = Pose((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))


class FleetView:
    def __init__(self, scenario: Scenario, watched: Sequence[str] = ()) -> None:
        """`watched` are the agents whose poses should come, if not all."""
        assert scenario.hardware
        self._hardware, self._names = scenario.hardware, scenario.names
        self._bodies = [self._hardware.body(name) for name in self._names]
        self._scenario, self._indices = scenario, {body: i for i, body in enumerate(self._bodies)}
        self.watched = [i for i, name in enumerate(self._names) if not watched or name in watched]
        self._own_clocks: dict[str, SourceClock] = defaultdict(SourceClock)
        self._reported: dict[str, Report] = {}
        self._age_max = scenario.safety.reaction_time
        self.estimator = Estimator(scenario, range(len(self._names)))
        self.origins = Origins(scenario)
        self.clock = SourceClock()
        self.people: CarriedBodies | None = None
        self.frames = 0
        self.lag = 0.0
        """How much later than the quickest one the last frame came."""
        self.arrival = -math.inf
        self.journal: deque[list[float]] = deque(maxlen=_JOURNAL_MAX)
        """Time, x, y and heading of the commanded car as they were measured, for the fit."""
        self._last = Capture({})
        self._stalled = 0
        self._dt, self._exposed = scenario.tracker.dt, -math.inf
        self._missing: dict[int, float] = {}

    @property
    def counter_stalled(self) -> bool:
        return self._stalled > _STALL_FRAMES

    def take(self, capture: Capture, arrival: float) -> None:
        last = self._last
        if capture.time is not None and capture == last:
            return  # A copy, or a server that has stopped and repeats its last frame.
        soonest = self.clock.local(capture.time, arrival)
        if soonest is None:
            return
        stalled = capture.number is not None and capture.number == last.number
        self._stalled = self._stalled + 1 if stalled else 0
        self._last, self.arrival, self.lag = capture, arrival, arrival - soonest
        self.frames += 1
        if self.lag > _BACKLOG_S:
            return
        exposed = soonest - self._hardware.mocap.latency
        sightings = [
            self._sight(i, exposed, capture.poses.get(body)) for i, body in enumerate(self._bodies)
        ]
        self.estimator.update(exposed, sightings)
        if self.people:
            for body in self.people.bodies:
                self.people.see(body, capture.poses.get(body), exposed)
        if self._hardware.mocap.shared:
            self._note_missing(exposed, sightings)
        for index in range(len(sightings)):
            self._write_journal(index, exposed)

    def take_report(self, report: Report, arrival: float) -> None:
        """Take one vehicle's pose from its own stream.

        Such a vehicle is never put in `Frame.missing`: a stream that is silent here may still
        reach the vehicle's own agent.
        """
        last = self._reported.get(report.body)
        if last and abs(last.time - last.age_s - report.time + report.age_s) < 1e-6:
            return  # The same measurement, sent again.
        if (soonest := self._own_clocks[report.body].local(report.time, arrival)) is None:
            return
        self._reported[report.body] = report
        exposed = soonest - report.age_s - self._hardware.mocap.latency
        if (index := self._indices.get(report.body)) is None:
            if self.people:
                self.people.see(report.body, report.pose, exposed)
            return
        self.arrival, self.lag = arrival, arrival - soonest
        self.frames += 1
        if self.lag <= _BACKLOG_S:
            self.estimator.update_one(index, exposed, self._sight(index, exposed, report.pose))
            self._write_journal(index, exposed)

    def commanded(self, index: int, timeline: Timeline) -> None:
        self.estimator.cars[index].commanded(timeline)

    def excuse(self, since: float) -> None:
        for car in self.estimator.cars:
            car.excuse(since)

    def frame(self, now: float) -> Frame:
        cars = self.estimator.cars
        states, times = np.array([car.state for car in cars]), np.array([car.time for car in cars])
        missing = {i: (now - since, now - self._exposed) for i, since in self._missing.items()}
        return Frame(states, now - times, missing)

    def stale(self, now: float) -> list[int]:
        return [i for i in self.watched if now - self.estimator.cars[i].time > self._age_max]

    def trouble(self, now: float) -> str | None:
        """Why some car's state is too old to drive on."""
        if not (stale := self.stale(now)):
            return None
        if reset := [self._names[index] for index in stale if self.origins.is_reset(index)]:
            return reset_of(reset)
        if now - self.arrival > self._age_max:
            return "no frames arrive from its source of poses"
        if self.lag + self._hardware.mocap.latency > self._age_max:
            return (
                f"poses arrive {self.lag + self._hardware.mocap.latency:.2f} s late; check the "
                "network and the server's load, or start covey again if its clock was paused"
            )
        return ". ".join(filter(None, map(self.doubt, stale))) or None

    def doubt(self, index: int) -> str | None:
        name, body, car = self._names[index], self._bodies[index], self.estimator.cars[index]
        if body not in self._last.poses and car.track is None and body not in self._reported:
            offer = ", ".join(map(repr, self._last.poses)) or "none"
            return (
                f"{name} has no body {body!r} (on offer: {offer}); "
                f"rename one, or set `hardware.cars.{name}.body`"
            )
        return f"{name} {car.doubt}" if car.doubt else None

    def _sight(self, index: int, time: float, pose: Pose | None) -> ArenaPose | None:
        """The pose in the arena. While its odometry is reset, the vehicle's poses are vetoed."""
        seen = pose and self._locate(index, pose)
        if seen and self._hardware.mocap.origin_at_start and (zero := self._locate(index, _ZERO)):
            car = self.estimator.cars[index]
            self.origins.see(index, time, seen, zero)
            if self.origins.is_reset(index):
                car.veto = f"has odometry that {UNPLACED}"
            elif car.veto:
                car.veto = None
                car.place(time, seen)
        return seen

    def _locate(self, index: int, pose: Pose) -> ArenaPose | None:
        mocap, car = self._hardware.mocap, self._scenario.car_of(index)
        seen = locate(pose, mocap, car, car.needs_heading(self._scenario.vehicle_of(index)))
        agent = self._scenario.agents[index]
        return (
            seen.counted_from(agent.start, agent.heading)
            if seen and mocap.origin_at_start
            else seen
        )

    def _write_journal(self, index: int, exposed: float) -> None:
        car = self.estimator.cars[index]
        if car.is_commanded and car.track and car.time == exposed:
            self.journal.append([car.time, *car.track.seen[: 1 + self._scenario.arena.dimension]])

    def _note_missing(self, exposed: float, sightings: Sequence[ArenaPose | None]) -> None:
        """Note since when each body has been absent from every frame.

        A gap of over a tick between frames starts the count again, since the lost frames may have
        shown the body to its own agent.
        """
        before = self._missing if exposed - self._exposed <= self._dt else {}
        lacking = (index for index, seen in enumerate(sightings) if seen is None)
        self._missing = {index: before.get(index, exposed) for index in lacking}
        self._exposed = exposed
