"""Who else is in the ROS domain, and what they publish and subscribe to."""

import difflib
from typing import Any, NamedTuple

from cyclonedds import builtin
from cyclonedds.core import InstanceState

_PER_UPDATE = 200


class _Endpoint(NamedTuple):
    topic: str
    type_name: str
    is_covey: bool
    is_ours: bool


class Graph:
    MARK = b"covey"
    """The user data of covey's participants, by which they are told from ROS's."""

    def __init__(self, participant: Any) -> None:
        self._guid = participant.guid
        topics = (
            builtin.BuiltinTopicDcpsParticipant,
            builtin.BuiltinTopicDcpsPublication,
            builtin.BuiltinTopicDcpsSubscription,
        )
        self._readers: list[Any] = [builtin.BuiltinDataReader(participant, t) for t in topics]
        self._is_covey: dict[object, bool] = {}
        self._publishers: dict[object, _Endpoint] = {}
        self._subscribers: dict[object, _Endpoint] = {}

    def is_empty(self) -> bool:
        self._update()
        return all(self._is_covey.values())

    def types_on(self, topic: str, published: bool) -> list[str]:
        """The DDS type names with which nodes other than covey's publish or take this topic."""
        return sorted({e.type_name for e in self._others(published) if e.topic == topic})

    def similar_to(self, topic: str, published: bool) -> list[str]:
        topics = {endpoint.topic for endpoint in self._others(published)}
        return difflib.get_close_matches(topic, topics, n=3, cutoff=0.5)

    def others_publish(self, topic: str) -> bool:
        while self._update():
            pass
        return any(e.topic == topic and not e.is_ours for e in self._publishers.values())

    def _others(self, published: bool) -> list[_Endpoint]:
        self._update()
        endpoints = self._publishers if published else self._subscribers
        return [endpoint for endpoint in endpoints.values() if not endpoint.is_covey]

    def _update(self) -> bool:
        """Take in some of the news, so as not to hold up a tick. Return whether there was any."""
        participants, *endpoints = (reader.take(_PER_UPDATE) for reader in self._readers)
        for sample in participants:
            self._is_covey.pop(sample.key, None)
            if _is_alive(sample):
                marks = [getattr(policy, "data", None) for policy in sample.qos]
                self._is_covey[sample.key] = self.MARK in marks
        for samples, known in zip(endpoints, (self._publishers, self._subscribers), strict=True):
            for sample in samples:
                known.pop(sample.key, None)
                if _is_alive(sample) and sample.topic_name.startswith("rt/"):
                    owner = sample.participant_key
                    is_covey, is_ours = self._is_covey.get(owner, False), owner == self._guid
                    topic = sample.topic_name.removeprefix("rt")
                    known[sample.key] = _Endpoint(topic, sample.type_name, is_covey, is_ours)
        return any((participants, *endpoints))


def _is_alive(sample: Any) -> bool:
    info = sample.sample_info
    return bool(info.valid_data and info.instance_state == InstanceState.Alive)
