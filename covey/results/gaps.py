"""Distances between bodies that move, without comparing every pair of a large fleet."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from covey.common.arrays import Array, Indices, dot

_SMALL_FLEET = 24
_BLOCK_TICKS = 8


def gaps(positions: Array, radii: Array) -> Iterator[tuple[int, Array]]:
    """For each agent, the least gap to each later one during each tick: (ticks, later agents)."""
    for index in range(len(radii) - 1):
        apart = positions[:, index + 1 :] - positions[:, index, None]
        change = np.diff(apart, axis=0, append=apart[-1:])
        yield index, distance_from_origin(apart, change) - radii[index] - radii[index + 1 :]


def least_gaps(positions: Array, radii: Array) -> Array:
    """The least gap between any two bodies during each tick. Infinite for a lone agent."""
    least = np.full(len(positions), np.inf)
    for ticks, _, _, between in close_gaps(positions, radii):
        least[ticks] = between.min(axis=1, initial=np.inf)
    return least


def least_gap(positions: Array, radii: Array) -> float | None:
    """Over all ticks. None for a lone agent, and without a tick."""
    least = float(least_gaps(positions, radii).min(initial=np.inf))
    return least if np.isfinite(least) else None


def known_gaps(positions: Array, radii: Array) -> Array:
    """The least gap during each tick, among the bodies whose place is known. Else NaN."""
    if np.isfinite(positions).all():
        return np.where(np.isfinite(least := least_gaps(positions, radii)), least, np.nan)
    least = np.full(len(positions), np.nan)
    for _, to_later in gaps(positions, radii):
        least = np.fmin(least, np.fmin.reduce(to_later, axis=1))
    return least


def close_gaps(positions: Array, radii: Array) -> Iterator[tuple[slice, Indices, Indices, Array]]:
    """Some ticks, the two agents of each pair, and the pairs' least gaps as (ticks, pairs).

    A pair that is left out neither touches during those ticks, nor is the closest in any.
    """
    steps = np.diff(positions, axis=0, append=positions[-1:])
    for ticks, one, other in close_pairs(positions, steps, radii):
        apart, change = (array[ticks, other] - array[ticks, one] for array in (positions, steps))
        yield ticks, one, other, distance_from_origin(apart, change) - radii[one] - radii[other]


def close_pairs(
    starts: Array, spans: Array, radii: Array
) -> Iterator[tuple[slice, Indices, Indices]]:
    """For a few ticks at a time, the pairs whose segments may touch or be the closest.

    The segments run from `starts` to `starts + spans`, which are (ticks, agents, axes).
    """
    small = len(radii) <= _SMALL_FLEET
    length = 64 * _BLOCK_TICKS if small else _BLOCK_TICKS
    for first in range(0, len(starts), length):
        ticks = slice(first, first + length)
        points = np.concatenate([starts[ticks], starts[ticks] + spans[ticks]])
        if small or not np.isfinite(points).all():
            one, other = np.triu_indices(len(radii), 1)
        else:
            centres = points.mean(axis=0)
            roaming = np.linalg.norm(points - centres, axis=2).max()
            tree = KDTree(centres)
            closest_at_most = tree.query(centres, k=[2])[0].min() + 2 * roaming - 2 * radii.min()
            within = max(closest_at_most, 0.0) + 2 * (roaming + radii.max()) + 1e-9
            one, other = tree.query_pairs(within, output_type="ndarray").T
        yield ticks, one, other


def distance_from_origin(start: Array, span: Array) -> Array:
    """Of the segments from `start` to `start + span`."""
    share = (-dot(start, span) / np.maximum(dot(span, span), 1e-18)).clip(0, 1)
    nearest = start + share[..., None] * span
    return np.sqrt(dot(nearest, nearest))


def segment_distance(apart: Array, one: Array, other: Array) -> Array:
    """Between the segments from 0 to `one` and from `apart` to `apart + other`.

    The agents have a routine of their own, and a mistake in it must not blind their judge.
    """
    # The least is at an end of one of them, or else where the two lines come closest.
    at_ends = [
        distance_from_origin(apart, other),
        distance_from_origin(apart - one, other),
        distance_from_origin(-apart, one),
        distance_from_origin(-apart - other, one),
    ]
    mixed, square = dot(one, other), dot(other, other)
    skew = np.maximum(dot(one, one) * square - mixed**2, 1e-30)
    share = ((dot(one, apart) * square - dot(other, apart) * mixed) / skew).clip(0, 1)
    inside = distance_from_origin(apart - share[..., None] * one, other)
    return np.asarray(np.minimum.reduce([*at_ends, inside]))
