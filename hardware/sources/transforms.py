"""ROS's tree of frames, as far as a robot's pose needs it. It keeps only the newest of each link.

A localiser dates its correction ahead, so that it holds until the next. The newest correction on
the newest odometry is therefore the best pose that there is.
"""

import difflib
import math
from typing import NamedTuple

from covey.hardware.sources.capture import Pose

CORRECTION_AGE_S_MAX = 2.0
"""AMCL repeats its correction with each scan, and dates it a second ahead."""
_FRAMES_MAX, _DEPTH_MAX = 4096, 64
_IDENTITY = Pose((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))


class Link(NamedTuple):
    parent: str
    child: str
    pose: Pose
    """Of the child, in the parent."""
    heard_at: float
    """Infinite for a static one."""
    writer: int = 0


class Chain(NamedTuple):
    pose: Pose
    moving: list[Link]
    """From the robot's end. The first is its odometry, and the others correct that."""


class TreeError(Exception):
    """Why there is no pose, with the cure."""


class Tree:
    def __init__(self) -> None:
        self._links: dict[str, Link] = {}
        self._writers: dict[str, tuple[int, float]] = {}
        """For each child the writer before the present one, and when it last came back."""

    def add(self, link: Link) -> None:
        size = math.hypot(*link.pose.quaternion)
        is_sound = math.isfinite(sum(link.pose.position)) and abs(size - 1) < 0.01  # As in tf2.
        before = self._links.get(link.child)
        if not is_sound or (before is None and len(self._links) == _FRAMES_MAX):
            return
        if before and before.writer != link.writer and math.isfinite(link.heard_at):
            # A restarted node is a new writer, but the old one does not come back.
            former, disputed_at = self._writers.get(link.child, (link.writer + 1, -math.inf))
            disputed_at = link.heard_at if former == link.writer else disputed_at
            self._writers[link.child] = before.writer, disputed_at
        turn = [part / size for part in link.pose.quaternion]
        self._links[link.child] = link._replace(pose=Pose(link.pose.position, turn))

    def chain(self, fixed: str, child: str, now: float) -> Chain:
        up, down = self._ancestry(child), self._ancestry(fixed)
        root, other = (
            links[-1].parent if links else end for links, end in ((up, child), (down, fixed))
        )
        if root != other:
            raise TreeError(self._why_apart(fixed, child, root))
        while up and down and up[-1] is down[-1]:
            del up[-1], down[-1]
        moving = [link for link in (*up, *down[::-1]) if math.isfinite(link.heard_at)]
        if not moving:
            raise TreeError(f"every link from {fixed!r} to {child!r} is static; start the odometry")
        for link in moving:
            between = f"the link from {link.parent!r} to {link.child!r}"
            if now - self._writers.get(link.child, (0, -math.inf))[1] < CORRECTION_AGE_S_MAX:
                raise TreeError(f"two nodes publish {between}; end one, or prefix their frames")
            if now - link.heard_at > CORRECTION_AGE_S_MAX:
                raise TreeError(
                    f"{between} has not come for {CORRECTION_AGE_S_MAX:g} s; check the localiser, "
                    "its laser and the odometry"
                )
        return Chain(_joined(_inverse(_product(down)), _product(up)), moving)

    def _ancestry(self, frame: str) -> list[Link]:
        links: list[Link] = []
        while link := self._links.get(links[-1].parent if links else frame):
            links.append(link)
            if len(links) > _DEPTH_MAX:
                raise TreeError(f"the frames above {frame!r} form a loop; give each one parent")
        return links

    def _why_apart(self, fixed: str, child: str, root: str) -> str:
        if child not in self._links:
            close = difflib.get_close_matches(child, self._links, n=3, cutoff=0.3)
            others = f" (but {', '.join(map(repr, close))})" * bool(close)
            return f"there is no frame {child!r}{others}; correct `child_frame`"
        return (
            f"{child!r} hangs from {root!r}, and nothing links that to {fixed!r}; start the "
            "localiser and give it its first pose, or correct `frame`"
        )


def _product(ancestry: list[Link]) -> Pose:
    pose = _IDENTITY
    for link in ancestry:
        pose = _joined(link.pose, pose)
    return pose


def _joined(outer: Pose, inner: Pose) -> Pose:
    (a, b, c, w), (x, y, z), (i, j, k, r) = outer.quaternion, inner.position, inner.quaternion
    u, v, t = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    turned = x + w * u + b * t - c * v, y + w * v + c * u - a * t, z + w * t + a * v - b * u
    turn = (
        w * i + a * r + b * k - c * j,
        w * j + b * r + c * i - a * k,
        w * k + c * r + a * j - b * i,
        w * r - a * i - b * j - c * k,
    )
    return Pose([at + way for at, way in zip(outer.position, turned, strict=True)], turn)


def _inverse(pose: Pose) -> Pose:
    a, b, c, w = pose.quaternion
    back = Pose([-value for value in pose.position], _IDENTITY.quaternion)
    return _joined(Pose(_IDENTITY.position, (-a, -b, -c, w)), back)
