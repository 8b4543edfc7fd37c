"""Fits the delay, the lag and the gain of a robot's own speed loop.

Ways are compared, not speeds, since differences of noisy poses are noisier still.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from covey.common.arrays import Array, Indices
from covey.common.errors import InputError
from covey.hardware.calibration.throttle import DriveLog

_GRID_S, _WINDOW_S = 0.002, 0.3
_SECONDS_MIN = 3.0
_CHANGE_MIN = 0.1  # Of a channel's largest command: its spread, below which no lag can show.


class SpeedFit(NamedTuple):
    delay_s: float
    lag_s: float
    gains: list[float]
    """For each channel, the share of its command that is reached. NaN for one that was not used."""
    seconds: float


def fit_speeds(log: DriveLog, rolls: bool) -> SpeedFit:
    """Commands are speed and turn rate if the vehicle `rolls`, and else a speed on each axis."""
    stamps, ways = log.poses[:, 0], _ways(log.poses, rolls)
    sent, commands = log.commands[:, 0], log.commands[:, 1:]
    first, last = _windows(stamps, sent)
    covered = ways[last] - ways[first]
    scales = np.abs(commands).max(axis=0) + 1e-9
    is_moving = (np.abs(covered) / scales).max(axis=1, initial=0.0) > _CHANGE_MIN * _WINDOW_S
    seconds = float(is_moving.sum() * np.median(np.diff(stamps))) if is_moving.any() else 0.0
    if seconds < _SECONDS_MIN or (commands.std(axis=0) / scales).max() < _CHANGE_MIN:
        raise InputError(
            f"holds under {_SECONDS_MIN:g} s of driving at changing speeds; record more"
        )
    grid = np.arange(sent[0], max(sent[-1], stamps[-1]) + _GRID_S, _GRID_S)
    held = commands[np.searchsorted(sent, grid, side="right") - 1]

    def expected(delay_s: float, lag_s: float) -> Array:
        kept = np.exp(-_GRID_S / max(lag_s, 1e-6))
        way = _GRID_S * lfilter([1 - kept], [1, -kept], held, axis=0).cumsum(axis=0)
        at = np.column_stack(
            [np.interp(stamps - delay_s, grid + _GRID_S, column) for column in way.T]
        )
        return np.asarray(at[last] - at[first])

    def gains(asked: Array) -> Array:
        return np.asarray((asked * covered).sum(axis=0) / ((asked**2).sum(axis=0) + 1e-12))

    def misses(times: Array) -> Array:
        asked = expected(*times)
        return np.asarray(((gains(asked) * asked - covered) / scales).ravel())

    found = least_squares(
        misses,
        [0.02, 0.1],
        bounds=([-0.05, 0.0], [0.5, 2.0]),
        loss="soft_l1",
        f_scale=0.01,
        diff_step=1e-2,
    ).x
    reached = np.where(scales > 1e-3, gains(expected(*found)), np.nan)
    return SpeedFit(float(found[0]), float(found[1]), reached.tolist(), seconds)


def _ways(poses: Array, rolls: bool) -> Array:
    """What each channel's commands should add up to."""
    if not rolls:
        return np.delete(poses[:, 1:], 2, axis=1)
    heading, steps = np.unwrap(poses[:, 3]), np.diff(poses[:, 1] + 1j * poses[:, 2])
    ahead = (steps * np.exp(-0.5j * (heading[1:] + heading[:-1]))).real
    return np.column_stack([np.append(0.0, ahead.cumsum()), heading])


def _windows(stamps: Array, sent: Array) -> tuple[Indices, Indices]:
    """Pairs of poses between which no command was missed, since the guardian then brakes."""
    first = np.flatnonzero(
        (stamps > sent[0] + _WINDOW_S) & (stamps + _WINDOW_S < min(stamps[-1], sent[-1]))
    )
    last = np.searchsorted(stamps, stamps[first] + _WINDOW_S)
    pauses = np.diff(sent, prepend=sent[0])
    missed = (pauses > 1.5 * np.median(pauses)).cumsum()
    before, after = (
        np.searchsorted(sent, at).clip(0, len(sent) - 1)
        for at in (stamps[first] - _WINDOW_S, stamps[last])
    )
    is_whole = missed[before] == missed[after]
    return first[is_whole], last[is_whole]
