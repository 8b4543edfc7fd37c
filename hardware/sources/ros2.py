"""Poses from ROS 2: a topic for each robot, or one `NamedPoseArray` for all."""

import asyncio
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from covey.common.errors import InputError
from covey.hardware.ros2 import messages as ros
from covey.hardware.ros2.node import Node
from covey.hardware.sources.capture import (
    POLL_S,
    Capture,
    Deliver,
    Pose,
    PoseSource,
    Report,
    SourceError,
)
from covey.scenario import Scenario
from covey.scenario.devices import RosLink, RosPoses

_SILENCE_S, _EXPLAIN_S = 0.3, 0.5
_DATED_S = 1e9  # A smaller stamp is a simulator's time, or was left at zero.
_SKEW_S_MAX = 0.25  # ROS's controllers drop a command whose stamp is 0.5 s old.
_MOVING_FRAMES = ("base_link", "base_footprint")


@dataclass
class Stream:
    topic: str
    reader: Any
    heard_at: float = -math.inf
    frame: str | None = None
    skew_s: float = 0.0
    """Our wall clock, less the sender's."""
    doubt: str | None = None


class RosSource(PoseSource):
    depth = 8
    """How many messages may wait between two looks."""

    def __init__(self, scenario: Scenario, wanted: Sequence[str]) -> None:
        super().__init__(wanted)
        hardware = scenario.hardware
        assert hardware and isinstance(hardware.mocap, RosPoses)
        self._spec, self._is_rehearsal = hardware.mocap, hardware.is_rehearsal
        self._kind, self._age_max_s = ros.POSES[self._spec.type], scenario.safety.reaction_time
        self.reports_singly = self._spec.reports_singly
        self._stamped = {
            hardware.body(name)
            for name, car in hardware.cars.items()
            if isinstance(car.link, RosLink) and car.link.type != "Twist"
        }
        self._streams: dict[str, Stream] = {}
        self._deliver: Deliver = lambda capture: None

    async def stream(self, deliver: Deliver) -> None:
        try:
            node = Node(self._is_rehearsal)
        except InputError as error:
            raise SourceError(str(error)) from None
        self._deliver, explained_at = deliver, -math.inf
        self._subscribe(node)
        try:
            while True:
                self.poll()
                if (now := time.monotonic()) > explained_at + _EXPLAIN_S:
                    explained_at = now
                    for stream in self._streams.values():
                        if now - stream.heard_at > _SILENCE_S:
                            stream.doubt = self._why_silent(node, stream)
                await asyncio.sleep(POLL_S)
        finally:
            self._streams = {}
            node.close()

    def poll(self) -> None:
        for body, stream in self._streams.items():
            for message in self._taken(stream.reader):
                self._receive(body, stream, message)

    def _subscribe(self, node: Node) -> None:
        for body in self.wanted if self.reports_singly else [""]:
            topic = self._spec.topic_of(body)
            self._streams[body] = Stream(topic, node.reader(topic, self._kind, self.depth))

    def _why_silent(self, node: Node, stream: Stream) -> str:
        return node.why_silent(stream.topic, self._kind)

    def _taken(self, reader: Any) -> list[Any]:
        try:
            samples = reader.take(self.depth)
        except Exception:  # noqa: BLE001 (A message of another layout fails in many ways.)
            self.bad_packets += 1
            return []
        return [sample for sample in samples if sample.sample_info.valid_data]

    def doubt(self, body: str) -> str | None:
        stream = self._stream_of(body)
        return stream.doubt if stream else None

    def remarks(self, body: str) -> list[tuple[bool, str]]:
        if (stream := self._stream_of(body)) is None or stream.frame is None:
            return []
        remarks = [(True, f"{stream.topic} in the frame {stream.frame!r}")]
        if stream.frame.endswith("odom"):
            remarks.append((True, "odometry drifts, so keep the run short, or `error` large"))
        if self.reports_singly and abs(stream.skew_s) > _SKEW_S_MAX:
            sense = "behind" if stream.skew_s > 0 else "ahead"
            text = f"its clock is {abs(stream.skew_s):.1f} s {sense}"
            is_harmless = body not in self._stamped
            cure = ", so it may drop stamped commands; set both clocks by NTP"
            remarks.append((is_harmless, text + cure * (not is_harmless)))
        return remarks

    def _stream_of(self, body: str) -> Stream | None:
        return self._streams.get(body if self.reports_singly else "")

    def _receive(self, body: str, stream: Stream, message: Any) -> None:
        stream.frame = message.header.frame_id.lstrip("/")
        stream.doubt = self._wrong_frame(body, stream)
        measured, age_s = self._dated(stream, message, message.header.stamp)
        if stream.doubt:
            return
        if self.reports_singly:
            pose = message.pose if self._kind is ros.PoseStamped else message.pose.pose
            self._deliver(Report(body, _pose(pose), measured + age_s, age_s))
        else:
            poses = {named.name: _pose(named.pose) for named in message.poses}
            self._deliver(Capture(poses, measured))

    def _dated(self, stream: Stream, message: Any, stamp: ros.Time) -> tuple[float, float]:
        """When it was measured, and how old it was when sent. One that is stale is doubted."""
        sent, measured, age_s = dates_of(message, stamp)
        stream.heard_at, stream.skew_s = time.monotonic(), time.time() - sent
        if age_s > self._age_max_s:
            stream.doubt = (
                f"the stamps on {stream.topic} are stale: {age_s:.2f} s old when sent, and covey "
                f"stops at {self._age_max_s:.2f} s; mend the publisher, or the clock that it reads"
            )
        return measured, age_s

    def _wrong_frame(self, body: str, stream: Stream) -> str | None:
        frame, wanted = stream.frame or "", self._spec.frame
        begins = f"{stream.topic} is in the frame {frame!r}"
        if wanted is not None:
            wanted = wanted.replace("{name}", body).lstrip("/")
            return None if frame == wanted else f"{begins}, not {wanted!r}; correct one of them"
        if frame.endswith(_MOVING_FRAMES):
            return f"{begins}, which moves with the robot; publish poses in a fixed frame"
        others = (s for s in self._streams.values() if s.frame not in (None, frame))
        if not self._spec.origin_at_start and (other := next(others, None)):
            return (
                f"{begins}, but {other.topic} in {other.frame!r}; publish all in one frame, "
                "or for odometry set `origin_at_start`"
            )
        return None


def dates_of(message: Any, stamp: ros.Time) -> tuple[float, float, float]:
    """When it was sent, when it was measured, and how old it was when sent."""
    # DDS notes the sender's own clock, so the age of a stamp does not depend on ours.
    sent = 1e-9 * message.sample_info.source_timestamp
    measured = stamp.sec + 1e-9 * stamp.nanosec or sent
    return sent, measured, max(sent - measured, 0.0) if measured > _DATED_S else 0.0


def _pose(pose: ros.Pose) -> Pose:
    place, turn = pose.position, pose.orientation
    return Pose((place.x, place.y, place.z), (turn.x, turn.y, turn.z, turn.w))
