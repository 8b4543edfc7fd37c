"""Turns a source's captures into the fleet's states, their ages and what is wrong."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from covey.hardware.estimation.clock import SourceClock
from covey.hardware.estimation.estimator import Estimator
from covey.hardware.estimation.sighting import Sighting, locate
from covey.hardware.interfaces import Frame
from covey.hardware.mocap.capture import Capture
from covey.protocol.scenario import Scenario

_BACKLOG_S = 0.3  # Older frames would only be filtered to be overtaken.
_STALL_FRAMES = 10
_JOURNAL_MAX = 200


class FleetView:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.hardware
        self._hardware, self._names = scenario.hardware, scenario.names
        self._bodies = [self._hardware.body(name) for name in self._names]
        self._age_max = scenario.safety.reaction_time
        self.estimator = Estimator(scenario, range(len(self._names)))
        self.clock = SourceClock()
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
        mocap, cars = self._hardware.mocap, self._hardware.cars
        sightings = [
            None if (pose := capture.poses.get(body)) is None else locate(pose, mocap, cars[name])
            for name, body in zip(self._names, self._bodies, strict=True)
        ]
        self.estimator.update(soonest - mocap.latency, sightings)
        self._note_missing(soonest - mocap.latency, sightings)
        for car in self.estimator.cars:
            if car.driven and car.track and car.time == soonest - mocap.latency:
                self.journal.append([car.time, *car.track.seen[:3]])

    def commanded(self, index: int, inputs: Sequence[float], time: float) -> None:
        self.estimator.commanded(index, inputs, time + self._hardware.command_delay)

    def excuse(self, since: float) -> None:
        for car in self.estimator.cars:
            if car.driven:
                car.driven.excuse(since)

    def frame(self, now: float) -> Frame:
        cars = self.estimator.cars
        states, times = np.array([car.state for car in cars]), np.array([car.time for car in cars])
        missing = {i: (now - since, now - self._exposed) for i, since in self._missing.items()}
        return Frame(states, now - times, missing)

    def stale(self, now: float) -> list[int]:
        return [i for i, car in enumerate(self.estimator.cars) if now - car.time > self._age_max]

    def trouble(self, now: float) -> str | None:
        """Why some car's state is too old to drive on."""
        if not (stale := self.stale(now)):
            return None
        if now - self.arrival > self._age_max:
            return "no frames arrive from motion capture"
        if self.lag + self._hardware.mocap.latency > self._age_max:
            return (
                f"poses arrive {self.lag + self._hardware.mocap.latency:.2f} s late; check the "
                "network and the server's load, or start covey again if its clock was paused"
            )
        return ". ".join(filter(None, map(self.doubt, stale))) or None

    def doubt(self, index: int) -> str | None:
        name, body, car = self._names[index], self._bodies[index], self.estimator.cars[index]
        if body not in self._last.poses and car.track is None:
            offer = ", ".join(map(repr, self._last.poses)) or "none"
            return (
                f"{name} has no body {body!r} (on offer: {offer}); "
                f"rename one, or set `hardware.cars.{name}.body`"
            )
        return car.doubt and f"{name} {car.doubt}"

    def _note_missing(self, exposed: float, sightings: Sequence[Sighting | None]) -> None:
        """Frames that were lost on the way here may have shown a body to its own agent."""
        before = self._missing if exposed - self._exposed <= self._dt else {}
        lacking = (index for index, seen in enumerate(sightings) if seen is None)
        self._missing = {index: before.get(index, exposed) for index in lacking}
        self._exposed = exposed
