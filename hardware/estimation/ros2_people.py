"""People from a ROS 2 topic of PoseArrays. Each message lists everyone."""

import math
import time
from typing import Any

import numpy as np

from covey.hardware.estimation.arena_pose import in_arena
from covey.hardware.estimation.clock import SourceClock
from covey.hardware.estimation.people import Namer
from covey.hardware.interfaces.people import PeopleReport
from covey.hardware.ros2 import messages as ros
from covey.hardware.ros2.node import Node
from covey.hardware.sources.ros2 import dates_of
from covey.scenario import Scenario
from covey.scenario.people import PEOPLE_MAX

_EXPLAIN_S = 1.0


class RosPeople:
    name = "ROS's"

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.hardware and scenario.people and scenario.people.topic
        self._people, self._topic = scenario.people, scenario.people.topic
        self._room = scenario.hardware.mocap.model_copy(update={"units": "m", "up": "z"})
        self._node = Node(scenario.hardware.is_rehearsal)
        self._reader = self._node.reader(self._topic, ros.PoseArray, 1)
        self._dt = scenario.tracker.dt
        self._clock, self._namer = SourceClock(), Namer(scenario.people)
        self._newest: PeopleReport | str = "nothing has come yet"
        self._measured = self._seen_at = self._looked_at = self._news_at = -math.inf

    def report(self) -> PeopleReport | str:
        try:
            messages = [each for each in self._reader.take(1) if each.sample_info.valid_data]
        except Exception:  # noqa: BLE001 (A message of another layout fails in many ways.)
            messages = []
        now = time.monotonic()
        is_prompt, self._looked_at = now - self._looked_at < 2 * self._dt, now
        # Only a message that cannot have waited long may set the clock.
        for message in messages if is_prompt or self._measured > -math.inf else ():
            self._news_at = now
            self._take(message, now)
        if now - self._news_at > _EXPLAIN_S:
            self._newest, self._news_at = self._node.why_silent(self._topic, ros.PoseArray), now
        newest = self._newest
        return newest if isinstance(newest, str) else newest._replace(age_s=now - self._seen_at)

    def _take(self, message: Any, arrival: float) -> None:
        people, frame = self._people, message.header.frame_id.lstrip("/")
        sent, measured, age_s = dates_of(message, message.header.stamp)
        spots = [(p.position.x, p.position.y, 0.0) for p in message.poses[: PEOPLE_MAX + 1]]
        places = np.array([in_arena(spot, self._room)[:2] for spot in spots]).reshape(-1, 2)
        if frame != people.frame.lstrip("/"):
            self._newest = f"{self._topic} is in the frame {frame[:40]!r}, not {people.frame!r}"
        elif len(places) > PEOPLE_MAX or not (np.abs(places) < 1e9).all():
            self._newest = f"{self._topic} holds NaN, or more than {PEOPLE_MAX} people"
        elif age_s + people.latency > people.timeout:
            self._newest = f"its reports are {age_s + people.latency:.2f} s old when they are sent"
        elif measured != self._measured and (soonest := self._clock.local(sent, arrival)):
            # Even the quickest may have waited a tick to be looked at.
            self._measured, self._seen_at = measured, soonest - age_s - people.latency - self._dt
            names = self._namer.names(places, self._seen_at)
            self._newest = PeopleReport(names, places, np.zeros(len(places)), 0.0)
