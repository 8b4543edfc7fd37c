"""A sensor on a ROS 2 topic of Float32 or Float64."""

from typing import Any

from covey.common.arrays import Array
from covey.hardware.ros2 import messages as ros
from covey.hardware.ros2.node import Node
from covey.scenario import Scenario


class RosSensor:
    def __init__(self, scenario: Scenario, index: int) -> None:
        assert scenario.sensing and scenario.sensing.topic and scenario.hardware
        body = scenario.hardware.body(scenario.names[index])
        self._topic = scenario.sensing.topic.replace("{name}", body)
        self._node = Node(scenario.hardware.is_rehearsal)
        self._reader: Any = None

    def read(self, position: Array, time: float) -> float | str:
        """The newest message, if one has come since the last sample."""
        if self._reader is None:
            types = self._node.graph.types_on(self._topic, True)
            kinds = [kind for kind in ros.NUMBERS if kind.__idl_typename__ in types]
            if not kinds:
                other = f"{self._topic} carries neither Float32 nor Float64"
                return other if types else self._node.why_silent(self._topic, ros.Float64)
            self._reader = self._node.reader(self._topic, kinds[0], 1)
        for message in self._reader.take(1):
            if message.sample_info.valid_data:
                return float(message.data)
        return f"nothing comes on {self._topic}"
