"""Poses from ROS 2's `/tf`, where a Nav2 robot keeps its running pose."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from covey.hardware.ros2.node import Node
from covey.hardware.sources.capture import Pose, Report
from covey.hardware.sources.ros2 import RosSource, Stream
from covey.hardware.sources.transforms import Link, Tree, TreeError
from covey.scenario import Scenario


class _Topic(NamedTuple):
    tree: Tree
    static_reader: Any
    reader: Any
    bodies: list[str]


class TfSource(RosSource):
    """A pose is delivered whenever the robot's odometry moves on, and bears that link's stamp."""

    depth = 100

    def __init__(self, scenario: Scenario, wanted: Sequence[str]) -> None:
        super().__init__(scenario, wanted)
        self._frames = {body: self._spec.frames_of(body) for body in wanted}
        self._topics: dict[str, _Topic] = {}
        self._moving: dict[str, list[Link]] = {}
        """For each body, the links of its chain that are not static."""
        self._breaks: dict[str, str] = {}

    def poll(self) -> None:
        for topic in self._topics.values() if self._streams else ():
            for message in self._taken(topic.static_reader):
                for stamped in message.transforms:
                    topic.tree.add(_link(stamped, math.inf, 0))
            for message in self._taken(topic.reader):
                self._take(topic, message)

    def remarks(self, body: str) -> list[tuple[bool, str]]:
        remarks = super().remarks(body)
        if len(self._moving.get(body, ())) > 1 and not self._spec.error:
            text = "a localiser corrects it in jumps; set `error` to the most that it is ever off"
            remarks.append((False, text))
        return remarks

    def _subscribe(self, node: Node) -> None:
        self._topics = {}
        for body in self.wanted:
            if (name := self._spec.topic_of(body)) not in self._topics:
                static = node.reader(f"{name}_static", self._kind, self.depth, is_latched=True)
                self._topics[name] = _Topic(
                    Tree(), static, node.reader(name, self._kind, self.depth), []
                )
            self._topics[name].bodies.append(body)
            self._streams[body] = Stream(name, self._topics[name].reader)

    def _why_silent(self, node: Node, stream: Stream) -> str:
        body = next(body for body, each in self._streams.items() if each is stream)
        return self._breaks.get(body) or super()._why_silent(node, stream)

    def _take(self, topic: _Topic, message: Any) -> None:
        now, writer = time.monotonic(), message.sample_info.publication_handle
        stamps = {}
        for stamped in message.transforms:
            topic.tree.add(link := _link(stamped, now, writer))
            stamps[link.child] = stamped.header.stamp
        for body in topic.bodies:
            if (moving := self._moving.get(body)) and moving[0].child not in stamps:
                continue
            stream = self._streams[body]
            try:
                pose, self._moving[body] = topic.tree.chain(*self._frames[body], now)
            except TreeError as error:
                self._moving.pop(body, None)
                stream.doubt = self._breaks[body] = f"on {stream.topic}, {error}"
                continue
            odometry = self._moving[body][0]
            if odometry.heard_at == now:
                self._breaks.pop(body, None)
                stream.frame, stream.doubt = self._frames[body][0], None
                measured, age_s = self._dated(stream, message, stamps[odometry.child])
                if not stream.doubt:
                    self._deliver(Report(body, pose, measured + age_s, age_s))


def _link(stamped: Any, heard_at: float, writer: int) -> Link:
    way, turn = stamped.transform.translation, stamped.transform.rotation
    pose = Pose((way.x, way.y, way.z), (turn.x, turn.y, turn.z, turn.w))
    parent, child = stamped.header.frame_id.lstrip("/"), stamped.child_frame_id.lstrip("/")
    return Link(parent, child, pose, heard_at, writer)
