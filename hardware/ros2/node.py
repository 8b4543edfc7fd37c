"""One participant in a ROS 2 domain, with the quality of service that reaches every peer.

A reliable writer serves both kinds of reader, and a best-effort reader hears both kinds of writer.
Any other choice can fail to match, and DDS then says nothing.
"""

import contextlib
import functools
import os
from typing import Any

from cyclonedds.core import DDSException, Policy, Qos
from cyclonedds.domain import Domain, DomainParticipant
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

from covey.common.errors import InputError
from covey.hardware.ros2.graph import Graph
from covey.hardware.ros2.settings import Settings, settings_from

_FLUSH_NS = 10**9
_CLASSIC_CDR = Policy.DataRepresentation(use_cdrv0_representation=True)


class Node:
    def __init__(self, is_rehearsal: bool = False, is_covey: bool = True) -> None:
        """Join the domain. A rehearsal stays on loopback.

        An emulated robot gives `is_covey=False`, so that `Graph` counts it as a real ROS node.
        """
        self._settings = settings_from(os.environ, is_rehearsal)
        try:
            _join(self._settings)
            mark = Policy.Userdata(Graph.MARK if is_covey else b"emulator")
            self._participant: Any = DomainParticipant(self._settings.domain, Qos(mark))
        except (DDSException, UnicodeError) as error:
            raise InputError(
                f"ROS {self._settings.description} cannot be joined ({error}); "
                "check CYCLONEDDS_URI, and that the network is up"
            ) from None
        self.graph = Graph(self._participant)
        self._endpoints: list[Any] = []

    def reader(self, topic: str, kind: Any, depth: int, is_latched: bool = False) -> Any:
        """A latched one also gets what was published before it came."""
        kept = [Policy.Reliability.Reliable(0), Policy.Durability.TransientLocal]
        qos = Qos(
            *(kept if is_latched else [Policy.Reliability.BestEffort]),
            Policy.History.KeepLast(depth),
        )
        self._endpoints.append(DataReader(self._participant, self._topic(topic, kind), qos))
        return self._endpoints[-1]

    def writer(self, topic: str, kind: Any) -> Any:
        """It keeps only its latest message, so it never blocks, and never sends an old command."""
        qos = Qos(Policy.Reliability.Reliable(0), Policy.History.KeepLast(1), _CLASSIC_CDR)
        self._endpoints.append(DataWriter(self._participant, self._topic(topic, kind), qos))
        return self._endpoints[-1]

    def flush(self, writer: Any) -> None:
        """Wait a little for reliable readers to acknowledge the latest message."""
        with contextlib.suppress(DDSException):
            writer.wait_for_acks(_FLUSH_NS)

    def close(self) -> None:
        """Cyclone deletes an entity with the last reference to it."""
        self._endpoints.clear()

    def why_unheard(self, topic: str, kind: Any) -> str:
        return self._why(topic, kind, published=False) or (
            f"the subscriber of {topic} does not match; give it volatile durability"
        )

    def why_silent(self, topic: str, kind: Any) -> str:
        return self._why(topic, kind, published=True) or (
            f"{topic} has a publisher, but nothing comes; check the robot and the network"
        )

    def _why(self, topic: str, kind: Any, published: bool) -> str | None:
        verb = "publishes" if published else "subscribes to"
        types = self.graph.types_on(topic, published)
        if self._settings.hindrance and not types:
            return f"nobody is found who {verb} {topic}, because {self._settings.hindrance}"
        if self.graph.is_empty():
            return (
                f"no ROS node is found in {self._settings.description}; start the robot, set "
                "ROS_DOMAIN_ID and ROS_AUTOMATIC_DISCOVERY_RANGE as they are on it, and see that "
                "it uses neither ROS_DISCOVERY_SERVER nor Zenoh"
            )
        if not types:
            similar = ", ".join(self.graph.similar_to(topic, published))
            return f"nobody {verb} {topic}{f' (but {similar})' * bool(similar)}; correct `topic`"
        if kind.__idl_typename__ not in types:
            theirs = types[0].rpartition("::")[2].removesuffix("_")
            return f'{topic} carries {theirs}, not {kind.__name__}; write type = "{theirs}"'
        return None

    def _topic(self, topic: str, kind: Any) -> Any:
        return Topic(self._participant, f"rt{topic}", kind)


@functools.cache
def _join(settings: Settings) -> Domain:
    """A process joins a domain once, and the cache keeps it joined."""
    return Domain(settings.domain, settings.configuration)
