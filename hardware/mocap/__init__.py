"""Pose sources: each speaks to one kind of motion-capture server."""

from covey.hardware.interfaces.extras import require_extra
from covey.hardware.mocap.capture import Capture, Pose, PoseSource, SourceError
from covey.protocol.scenario import Scenario
from covey.protocol.scenario.hardware import OptiTrack, OwnSource, Qualisys, Vicon

__all__ = ["Capture", "Pose", "PoseSource", "SourceError", "open_source"]


def open_source(scenario: Scenario) -> PoseSource:
    """The scenario's source, not yet connected. Only its own client library is imported."""
    assert scenario.hardware
    spec = scenario.hardware.mocap
    wanted = [scenario.hardware.body(name) for name in scenario.names]
    require_extra(scenario, "hardware.mocap", spec.kind)
    match spec:
        case Qualisys():
            from covey.hardware.mocap.qualisys import QualisysSource

            return QualisysSource(spec, wanted)
        case OptiTrack():
            from covey.hardware.mocap.optitrack import OptiTrackSource

            return OptiTrackSource(spec, wanted)
        case Vicon() | OwnSource():
            from covey.hardware.mocap.child import ChildSource

            return ChildSource.of(spec, wanted, scenario.source.parent)
