"""Vicon and VRPN, through `motioncapture`. It blocks without limit, so it runs in a child."""

from collections.abc import Iterator

from covey.hardware.sources.capture import Capture, Pose


def captures(kind: str, **options: str) -> Iterator[Capture]:
    import motioncapture

    system = motioncapture.connect(kind, options)
    while True:
        system.waitForNextFrame()
        poses = {}
        for name, body in system.rigidBodies.items():
            turn = body.rotation
            poses[name] = Pose(body.position, (turn.x, turn.y, turn.z, turn.w))
        # For VRPN the library returns on a timer of its own, whether or not anything has come.
        if poses or kind != "vrpn":
            yield Capture(poses)
