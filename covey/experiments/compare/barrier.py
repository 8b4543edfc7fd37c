"""The barrier filter: the velocities nearest to the wanted ones that keep the vehicles apart.

With h = distance² − D², each pair must keep to −ḣ ≤ γ·h³, as in the Robotarium. A wall counts as
the vehicle's mirror image. The vehicles' limits are in the same program, because clipping
afterwards would void the certificate.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

from covey.common.arrays import Array, dot
from covey.experiments.compare.point_following import VelocityLimits
from covey.scenario.arena import Arena

# A vehicle cannot stop at once, so no velocity in reach may satisfy a barrier. A slack this dear
# then picks the one that comes closest.
_SLACK_COST = 1e3
_MARKS_NEAR, _MARKS_MAX = 10, 200_000


class Walls:
    def __init__(self, arena: Arena, radius: float) -> None:
        self._arena, edges = arena, arena.floor.edges
        # Marks along the edges find those that are near, however many there are.
        lengths = np.linalg.norm(along := edges[:, 1] - edges[:, 0], axis=1)
        counts = np.ceil(lengths / max(2 * radius, lengths.sum() / _MARKS_MAX)).astype(int)
        shares = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
        self._starts, self._along = edges[:, 0].repeat(counts, 0), along.repeat(counts, 0)
        self._marks = KDTree(self._starts + shares[:, None] * self._along)

    def near(self, points: Array) -> tuple[Array, Array]:
        """For each point and each of some walls: the direction out of the floor, and the depth."""
        if self._arena.is_plain:
            normals, offsets = self._arena.walls()
            return normals, offsets - points @ normals.T
        marks = self._marks.query(points, min(_MARKS_NEAR, self._marks.n))[1]
        starts, along = self._starts[marks] - points[..., None, :], self._along[marks]
        feet = starts + (-dot(starts, along) / dot(along, along)).clip(0, 1)[..., None] * along
        depths = np.maximum(np.sqrt(dot(feet, feet)), 1e-12)
        # A point that is steered may lie beyond a wall, which must then push it back.
        is_beyond = ~self._arena.floor.holds(points)[..., None]
        depths *= np.where(is_beyond & (depths <= depths.min(axis=-1, keepdims=True)), -1, 1)
        return feet / depths[..., None], depths


def filtered(
    points: Array,
    frames: Array,
    wanted: Array,
    reach: VelocityLimits,
    clearances: Array,
    walls: tuple[Array, Array],
    gamma: Array,
) -> Array:
    """Arrays are (fleets, vehicles, ...), and `gamma` is (fleets,). A row of `frames` is one of the
    vehicle's axes, in which `wanted`, `reach` and the result are given. `walls` are from
    `Walls.near`."""
    fleets, count, _ = points.shape
    agents, (one, other) = np.arange(count), np.triu_indices(count, 1)
    apart = points[:, other] - points[:, one]
    distances = np.maximum(np.sqrt(dot(apart, apart)), 1e-9)
    towards = (apart / distances[..., None])[..., None]
    pairs = np.zeros((fleets, len(one), count, 3))
    for side, sign in ((one, 1), (other, -1)):
        pairs[:, np.arange(len(one)), side, :2] = sign * (frames[:, side] @ towards)[..., 0]
        pairs[:, np.arange(len(one)), side, 2] = -1 / _SLACK_COST
    closing = _closing_speeds(distances, clearances[:, one] + clearances[:, other], gamma)

    depths = np.maximum(walls[1], 1e-9)
    to_walls = _closing_speeds(2 * depths, 2 * clearances[..., None], gamma[:, None]) / 2
    sides = depths.shape[-1]
    own = np.zeros((fleets, count, sides + 6, 3))
    own[:, :, :sides, :2] = walls[0] @ frames.swapaxes(2, 3)
    own[:, :, :sides, 2] = -1 / _SLACK_COST
    own[:, :, sides:-2, :2] = np.vstack([np.eye(2), -np.eye(2)])
    own[:, :, -2:, :2] = reach.cone
    own_limits = np.concatenate([to_walls, reach.high, -reach.low, np.zeros_like(wanted)], axis=2)
    singles = np.zeros((fleets, count, sides + 6, count, 3))
    singles[:, agents, :, agents] = own.swapaxes(0, 1)

    rows = np.concatenate([pairs, singles.reshape(fleets, -1, count, 3)], axis=1)
    rows = rows.reshape(fleets, -1, 3 * count)
    limits = np.hstack([closing, own_limits.reshape(fleets, -1)])
    origins = np.concatenate([wanted, np.zeros((fleets, count, 1))], axis=2).reshape(fleets, -1)
    room = limits - (rows @ origins[..., None])[..., 0]
    changes = np.array([least_change(*program) for program in zip(rows, room, strict=True)])
    velocities = np.nan_to_num(wanted + changes.reshape(fleets, count, 3)[..., :2])
    return np.asarray(velocities.clip(reach.low, reach.high))


def _closing_speeds(distances: Array, least: Array, gamma: Array) -> Array:
    return gamma[:, None] * (distances**2 - least**2) ** 3 / (2 * distances)


def least_change(rows: Array, room: Array) -> Array:
    """The shortest x with `rows @ x <= room`, or NaN if there is none.

    Lawson and Hanson's reduction to non-negative least squares, on the rows that turn out broken.
    """
    change, chosen = np.zeros(rows.shape[1]), room < 0
    last = np.append(change, 1.0)
    while chosen.any():
        system = -np.vstack([rows[chosen].T, room[chosen]])
        try:
            residual = system @ nnls(system, last)[0] - last
        except RuntimeError:
            return change * np.nan
        if not residual[-1] < -1e-14:
            return change * np.nan
        change = -residual[:-1] / residual[-1]
        broken = (rows @ change > room + 1e-9) & ~chosen
        if not broken.any():
            break
        chosen |= broken
    return change
