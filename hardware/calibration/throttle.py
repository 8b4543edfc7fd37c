"""Finds a car's motor constants, steering constants and delay from what it did in a run.

Differentiating poses twice would drown in their noise. So the equation of motion is integrated
twice instead, over each second of driving, and compared with the distance that the car covered.
For a given delay that is linear in the constants.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import lsq_linear, minimize_scalar
from scipy.signal import savgol_filter

from covey.common.arrays import Array, Mask
from covey.common.errors import InputError
from covey.scenario.hardware import CarSpec

_GRID_S = 0.002
_SMOOTHING = 75  # Grid points.
_WINDOW = 500
_GAP_S = 0.1
_SPEED_MIN = 0.1
_WINDOWS_MIN = 3
_REWEIGHTINGS = 3
_DELAYS_S = np.arange(-0.04, 0.301, 0.02)


class DriveLog(NamedTuple):
    poses: Array
    """Rows of time, x, y, heading and in 3-D z, unfiltered."""
    commands: Array
    """Rows of time and what was sent: throttle and steering, or speeds."""


class Estimate(NamedTuple):
    value: float
    error: float
    """One standard deviation."""


class Fit(NamedTuple):
    motor: tuple[Estimate, ...]
    resistance: tuple[Estimate, ...]
    understeer: Estimate
    yaw_lag: Estimate
    steer_trim: Estimate
    brake_gain: Estimate
    delay: float
    residual: float
    """By how many metres the fit misses a typical second of driving."""
    seconds: float
    """Of driving that could be used."""


class _Run:
    """A recording on an even grid."""

    def __init__(self, recording: DriveLog) -> None:
        self.commands = recording.commands
        stamps, x, y, heading = recording.poses.T
        self.times = np.arange(stamps[0], stamps[-1], _GRID_S)
        tracks = [np.interp(self.times, stamps, track) for track in (x, y, np.unwrap(heading))]
        east, north, self.turn_rate = map(_rate, tracks)
        ahead = east * np.cos(tracks[2]) + north * np.sin(tracks[2])
        self.speed: Array = np.copysign(np.hypot(east, north), ahead)
        # Steps are taken along the smooth course, so their noise cancels instead of adding up.
        along = np.diff(tracks[0]) * (east[1:] + east[:-1])
        along += np.diff(tracks[1]) * (north[1:] + north[:-1])
        length = np.hypot(east[1:] + east[:-1], north[1:] + north[:-1]) + 1e-9
        self.distance = np.append(0.0, np.cumsum(along / length * np.sign(ahead[1:])))
        self.measured = np.zeros(len(self.times), bool)
        nearest = np.rint((stamps - stamps[0]) / _GRID_S).astype(int)
        self.measured[nearest[nearest < len(self.times)]] = True

        usable = (abs(self.speed) > _SPEED_MIN) & _covered(self.times, stamps, _GAP_S)
        # After a longer wait the guardian has braked, which the recording does not show.
        hold = 1.5 * float(np.median(np.diff(self.commands[:, 0])))
        for delay in (_DELAYS_S[0], 0.0, _GAP_S, 2 * _GAP_S, _DELAYS_S[-1]):
            usable &= _covered(self.times - delay, self.commands[:, 0], hold)
        edges = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
        self.windows = [
            slice(start, min(start + _WINDOW, end))
            for first, end in edges
            for start in range(first, end - _WINDOW // 2, _WINDOW)
        ]

    def command(self, column: int, delay: float) -> Array:
        """Averaged over each grid step, so that it changes smoothly with the delay."""
        stamps, values = self.commands[:, 0] + delay, self.commands[:, column]
        area = np.append(0.0, np.cumsum(values[:-1] * np.diff(stamps)))
        after, before = (np.interp(self.times + s * _GRID_S, stamps, area) for s in (0.5, -0.5))
        return np.asarray((after - before) / _GRID_S)


def fit_car(recording: DriveLog, car: CarSpec, wheelbase: float) -> Fit:
    """Constants that the run says little about stay near those of `car`."""
    long_enough = min(map(len, recording)) > 2 and np.ptp(recording.poses[:, 0]) > 1.0
    run = _Run(recording) if long_enough else None
    if run is None or len(run.windows) < _WINDOWS_MIN:
        raise InputError(
            f"holds under {_WINDOWS_MIN} s of driving above {_SPEED_MIN} m/s; record a longer run"
        )

    # The steering's constants need the delay, which is found best with them.
    delay, delays = 0.0, _DELAYS_S
    for _ in range(2):
        cornering = _cornering(run, car, wheelbase, delay)
        delay = _best_delay(run, car, cornering, delays)
        understeer, lag, trim = _fit_steering(run, car, wheelbase, delay)
        steering = {"understeer": understeer.value, "yaw_lag": lag.value, "steer_trim": trim.value}
        car, delays = car.model_copy(update=steering), np.array([delay])
    constants, residual = _fit_motor(run, car, _cornering(run, car, wheelbase, delay), delay)
    seconds = sum(int(window.stop - window.start) for window in run.windows) * _GRID_S
    motor, resistance, extra = tuple(constants[:2]), tuple(constants[2:5]), constants[-1]
    braking = Estimate(1 + extra.value / motor[0].value, extra.error / motor[0].value)
    return Fit(motor, resistance, understeer, lag, trim, braking, delay, residual, seconds)


def _best_delay(run: _Run, car: CarSpec, cornering: Array, guesses: Array) -> float:
    def misfit(delay: float) -> float:
        return _fit_motor(run, car, cornering, delay)[1]

    rough = min(guesses, key=misfit)
    bounds = (rough - 0.02, rough + 0.02)
    return float(minimize_scalar(misfit, bounds=bounds, options={"xatol": 2e-4}).x)


def _cornering(run: _Run, car: CarSpec, wheelbase: float, delay: float) -> Array:
    """The ways in which turning costs speed, each up to a factor. Fitted along with the motor's
    constants, they stay out of those."""
    steering, speed = run.command(2, delay) - car.steer_trim, run.speed
    # Much of the loss comes in the instant after a change of steering, which no camera resolves.
    shares = (-np.expm1(-_GRID_S / (car.yaw_lag * abs(speed) + 1e-6))).tolist()
    followed, angle = np.empty_like(steering), 0.0
    for step, (wanted, share) in enumerate(zip(steering.tolist(), shares, strict=True)):
        followed[step] = angle = angle + share * (wanted - angle)
    turn_rate = speed * np.tan(followed) / wheelbase / (1 + car.understeer * speed**2)
    spin = np.gradient(turn_rate**2 / 2, _GRID_S) / np.maximum(abs(speed), _SPEED_MIN)
    losses = [(speed * turn_rate) ** 2, spin, (steering - followed) ** 2]
    return np.column_stack([*(-np.sign(speed) * losses), -(steering**2) * run.command(1, delay)])


def _fit_motor(
    run: _Run, car: CarSpec, cornering: Array, delay: float
) -> tuple[list[Estimate], float]:
    throttle, speed = run.command(1, delay), run.speed
    resistance = -np.sign(speed), -speed, -speed * abs(speed)
    against_motion = throttle * (throttle * speed < 0)
    terms = np.column_stack([throttle, -speed * throttle, *resistance, cornering, against_motion])
    blocks = []
    for window in run.windows:
        twice = terms[window]
        for _ in range(2):
            twice = cumulative_trapezoid(twice, dx=_GRID_S, axis=0, initial=0)
        kept = run.measured[window]
        block = np.column_stack([twice, run.distance[window]])[kept]
        # Taking out a straight line takes out the window's unknown first position and speed.
        line = np.linalg.qr(np.vander(run.times[window][kept] - run.times[window.start], 2))[0]
        blocks.append(block - line @ (line.T @ block))
    prior = np.array(
        [
            *car.motor,
            *car.resistance,
            0.0,
            0.0,
            0.0,
            0.0,
            ((car.brake_gain or 1.0) - 1) * car.motor[0],
        ]
    )
    spread = np.array(
        [car.motor[0], 0.3, 1.0, 0.3, 0.3, 0.1, 0.02, 30.0, car.motor[0], car.motor[0] / 3]
    )
    # A late command or a bump spoils a whole window, so those that fit badly count for less.
    weights = np.ones(len(blocks))
    for _ in range(_REWEIGHTINGS):
        weighted = [block * weight for block, weight in zip(blocks, weights, strict=True)]
        constants = _solve(weighted, prior, spread, positive=5)
        values = np.array([*(constant.value for constant in constants), -1.0])
        misses = np.array([math.sqrt(np.mean((block @ values) ** 2)) for block in blocks]) + 1e-6
        weights = np.minimum(np.median(misses) / misses, 1.0) ** 2
    return constants, math.exp(np.log(misses).mean())


def _fit_steering(run: _Run, car: CarSpec, wheelbase: float, delay: float) -> list[Estimate]:
    speed = np.copysign(np.maximum(abs(run.speed), _SPEED_MIN), run.speed)
    geometric = np.arctan(wheelbase * run.turn_rate / speed)
    # The turn rate has been smoothed, so the command must be too, in the same way.
    steering = _rate(cumulative_trapezoid(run.command(2, delay), dx=_GRID_S, initial=0))
    terms = [geometric * speed * abs(speed), _rate(geometric) * abs(speed), np.ones_like(speed)]
    # Weighting by speed favours the stretches in which the heading says most.
    rows = np.column_stack([*terms, steering - geometric]) * abs(speed)[:, None]
    blocks = [rows[window][:: _SMOOTHING // 5] for window in run.windows]
    prior = np.array([car.understeer, car.yaw_lag, car.steer_trim])
    return _solve(blocks, prior, np.array([0.1, 0.05, 0.1]), positive=2)


def _rate(values: Array) -> Array:
    return np.asarray(savgol_filter(values, _SMOOTHING, 3, deriv=1, delta=_GRID_S))


def _solve(blocks: list[Array], prior: Array, spread: Array, positive: int) -> list[Estimate]:
    """Least squares with a weak prior. Each block holds rows of terms and, last, their target.

    The first `positive` constants are kept from going under zero.
    """
    rows = np.vstack(blocks)
    terms, target = rows[:, :-1] * spread, rows[:, -1] - rows[:, :-1] @ prior
    noise = max(float(np.std(target - terms @ np.linalg.lstsq(terms, target)[0])), 1e-5)
    inverse = np.linalg.inv(terms.T @ terms + noise**2 * np.eye(len(prior)))
    floor = np.where(np.arange(len(prior)) < positive, -prior / spread, -np.inf)
    damped = np.vstack([terms, noise * np.eye(len(prior))]) / noise
    step = lsq_linear(damped, np.append(target / noise, 0 * prior), (floor, np.inf), "bvls").x
    misses = target - terms @ step
    # Misses within a window are alike, so the windows' scatter counts as well as the noise.
    starts = np.cumsum([0, *map(len, blocks[:-1])])
    pulls = np.add.reduceat(terms * misses[:, None], starts) @ inverse
    errors = spread * np.sqrt(np.maximum((pulls**2).sum(axis=0), noise**2 * inverse.diagonal()))
    pairs = zip(((prior + spread * step).round(9) + 0.0).tolist(), errors.tolist(), strict=True)
    return [Estimate(*pair) for pair in pairs]


def _covered(times: Array, stamps: Array, gap: float) -> Mask:
    """Which times lie between two stamps that are less than `gap` apart."""
    after = np.searchsorted(stamps, times, side="right")
    gaps = np.diff(stamps, prepend=-np.inf, append=np.inf)
    return np.asarray(gaps[after] < gap)
