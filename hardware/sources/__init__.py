"""Pose sources: each speaks to one kind of motion-capture server."""

from collections.abc import Sequence

from covey.hardware.interfaces.extras import require_extra
from covey.hardware.sources.capture import Capture, Pose, PoseSource, Report, SourceError
from covey.scenario import Scenario
from covey.scenario.devices import OptiTrack, OwnSource, Qualisys, RosPoses, Vicon

__all__ = ["Capture", "Pose", "PoseSource", "Report", "SourceError", "open_server", "open_source"]


def open_source(scenario: Scenario, names: Sequence[str], listener: str) -> PoseSource:
    """For these agents' poses, not yet connected. `listener` owns the key that a relay asks for."""
    assert scenario.hardware
    if scenario.hardware.mocap.relay is None:
        return open_server(scenario, names)
    from covey.hardware.sources.relay import RelaySource

    return RelaySource(scenario, _bodies(scenario, names), listener)


def open_server(scenario: Scenario, names: Sequence[str]) -> PoseSource:
    """A source that talks to the server itself, even if the scenario names a relay.

    Only the client library for that kind of server is imported.
    """
    assert scenario.hardware
    spec, wanted = scenario.hardware.mocap, _bodies(scenario, names)
    require_extra(scenario, "hardware.mocap", spec.kind)
    match spec:
        case RosPoses(type="TFMessage"):
            from covey.hardware.sources.ros2_tf import TfSource

            return TfSource(scenario, wanted)
        case RosPoses():
            from covey.hardware.sources.ros2 import RosSource

            return RosSource(scenario, wanted)
        case Qualisys():
            from covey.hardware.sources.qualisys import QualisysSource

            return QualisysSource(spec, wanted)
        case OptiTrack():
            from covey.hardware.sources.optitrack import OptiTrackSource

            return OptiTrackSource(spec, wanted)
        case Vicon() | OwnSource():
            from covey.hardware.sources.child import ChildSource

            return ChildSource.of(spec, wanted, scenario.source.parent)


def _bodies(scenario: Scenario, names: Sequence[str]) -> list[str]:
    """Those of these agents, and those that people carry."""
    assert scenario.hardware
    carried = (
        scenario.people.bodies if scenario.people and not scenario.hardware.is_rehearsal else ()
    )
    return [*map(scenario.hardware.body, names), *carried]
