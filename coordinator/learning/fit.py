"""Fits an estimate to the atlas by damped least squares, from the estimate before.

Squared distance magnifies any noise that is far from a peak. So a peak is added only on strong
evidence, and is dropped without it. A field may change, so old samples need more to add a peak,
and each counts for less the more the estimate contradicts it.

In here, values are in units of the noise, and places in units of `sensing.length`.
"""

import math

import numpy as np

from covey.common.arrays import Array, Mask, dot
from covey.coordinator.demand.base import Density
from covey.coordinator.demand.gridded import bounds
from covey.coordinator.learning.atlas import COUNT, EXPECTED, PLACE, SENDER, TIME, VALUE
from covey.coordinator.learning.estimate import HEIGHT, PEAKS_MAX, WIDTH, Estimate
from covey.scenario import Scenario

# In standard errors.
_TO_ADD, _TO_KEEP, _TO_LEVEL, _TO_DRIFT = 4.5, 3.0, 3.0, 2.3
_TO_DRIFT_ON, _TO_ADD_LATE = 1.3, 7.0
_BEYOND_NOISE, _BEYOND_OFFSETS = (2.0, 3.5), (2.2, 9.5)  # Between each two, a level fades in.
_FRESH_LENGTHS, _FRESH_ROUNDS = 6, 3
_MISFIT = 0.04  # No real feature is a Gaussian, so a sample is never trusted beyond this share.
_WIDTH_MIN, _WIDTH_USUAL, _WIDTH_SPREAD = 0.6, 1.2, 0.5  # The spread is that of its logarithm.
_DRIFT = 0.15  # Of the vehicles' top speed.
_CURVING, _CURVING_MAX = 0.3, 5.0  # How wrong a straight drift is, in heights, after one width.
_OFFSETS, _FORECAST_SPREAD = 0.5, 0.5
_BARE = _STANDING = 0.1
_TRAVELLING = 0.25
_STEPS = 3


class Fitter:
    def __init__(self, scenario: Scenario, prior: Density | None, speed: float) -> None:
        assert scenario.sensing
        self.noise, self.length, self.prior = scenario.sensing.noise, scenario.sensing.length, prior
        self.unit_s = self.length / (_DRIFT * speed)
        """In which a peak may well drift by one length."""
        round_s = scenario.planner.every * scenario.tracker.dt
        self.fresh_s = max(_FRESH_LENGTHS * self.length / speed, _FRESH_ROUNDS * round_s)
        self.fresh_s = max(self.fresh_s, _FRESH_LENGTHS * scenario.sensing.every)
        low, high = bounds(scenario.arena)
        self.low, self.high, axes = low / self.length - 2, high / self.length + 2, len(low)
        speeds = [self.length / self.unit_s] * axes
        self._units = np.array([self.noise, self.length, *[self.length] * axes, *speeds])

    def fit(self, rows: Array, before: Estimate, hints: Array, time: float) -> Estimate:
        """`hints` are peaks that neighbours believe in at this time, which are worth a try."""
        if not len(rows):
            return before
        fit = _Fit(self, rows, before.at(time).peaks / self._units, before.forecast, time)
        fit.adopt(hints / self._units)
        fit.improve()
        if fit.add_peak():
            fit.improve()
        while fit.drop_peak():
            fit.improve()
        fit.hold_still(before)
        level = fit.sure_level() * self.noise
        return Estimate(time, fit.peaks * self._units, level, fit.forecast)

    def surplus(self, rows: Array, estimate: Estimate) -> Array:
        """By how much each row exceeds the estimate, and what its sensor usually does."""
        if not len(rows):
            return np.zeros(0)
        believed = estimate.values(self.prior, rows[:, PLACE], estimate.time)
        if np.hsplit(estimate.peaks[:, 2:], 2)[1].any():  # The peak may have been there then.
            believed = np.maximum(believed, rows[:, EXPECTED])
        misses = (rows[:, VALUE] - believed) / self.noise
        for sender in np.unique(rows[:, SENDER]):
            own = rows[:, SENDER] == sender
            misses[own] -= np.median(misses[own])
        return np.asarray(misses - believed / self.noise / 2)


class _Fit:
    def __init__(self, fitter: Fitter, rows: Array, peaks: Array, forecast: float, time: float):
        self._fitter, self.peaks, self.forecast = fitter, peaks, forecast
        self._places, self._values = rows[:, PLACE] / fitter.length, rows[:, VALUE] / fitter.noise
        ages_s = np.maximum(time - rows[:, TIME], 0.0)
        self._ages, self._is_fresh = ages_s / fitter.unit_s, ages_s < fitter.fresh_s
        self._staleness = np.clip(ages_s / fitter.fresh_s - 0.5, 0.0, 1.0)
        self._variances = 1 / rows[:, COUNT] + (_MISFIT * self._values) ** 2
        self._expected = rows[:, EXPECTED] / fitter.noise
        self._senders = np.unique(rows[:, SENDER], return_inverse=True)[1]
        self._foretold = _foretold(fitter.prior, rows) / fitter.noise
        self._weights, self._offsets = 1 / self._variances, np.zeros(self._senders.max() + 1)
        self._level, self._errors = 0.0, np.zeros_like(peaks)
        self._stands: Mask | None = None
        self._level = float(np.median(self._misses()))
        self._weigh()

    def adopt(self, hints: Array) -> None:
        for hint in hints:
            apart = _places(self.peaks) - _places(hint[None])
            is_new = (dot(apart, apart) > (self.peaks[:, WIDTH] + hint[WIDTH]) ** 2).all()
            if is_new and len(self.peaks) < PEAKS_MAX:
                self.peaks = np.vstack([self.peaks, hint])

    def add_peak(self) -> bool:
        """Where fresh samples exceed the estimate most, or else old ones that nothing explains."""
        if len(self.peaks) == PEAKS_MAX:
            return False
        fresh = self._is_fresh
        if self._add(fresh, self._weights[fresh], _TO_ADD):
            return True
        return not self._has_trail() and self._add(np.ones_like(fresh), self._trust, _TO_ADD_LATE)

    def _has_trail(self) -> bool:
        """Whether old samples may be high only because a peak was once there."""
        return bool((self._speeds() > _TRAVELLING).any())

    def _speeds(self) -> Array:
        """In each peak's own widths."""
        velocities = np.hsplit(self.peaks[:, 2:], 2)[1]
        return np.asarray(np.linalg.norm(velocities, axis=1) / self.peaks[:, WIDTH])

    def _add(self, some: Mask, weights: Array, least: float) -> bool:
        if not some.any():
            return False
        misses, places = self._misses()[some], self._places[some]
        centres = places[np.argsort(-misses * weights**0.5)[:16]]
        apart = places - centres[:, None]
        bumps = np.exp(-dot(apart, apart) / 2)
        pulls, strengths = bumps @ (weights * misses), bumps**2 @ weights
        if (pulls / strengths**0.5)[best := (pulls / strengths**0.5).argmax()] < least:
            return False
        peak = [pulls[best] / strengths[best], 1.0, *centres[best], *0 * centres[best]]
        self.peaks = np.vstack([self.peaks, peak])
        return True

    def drop_peak(self) -> bool:
        """The one whose height is least sure, if the others can do without it."""
        if not len(self.peaks):
            return False
        bumps = self._bumps(self.peaks)[0]
        normal = (bumps * self._weights) @ bumps.T + 1e-9 * np.eye(len(bumps))
        sureness = self.peaks[:, HEIGHT] / np.sqrt(np.abs(np.linalg.inv(normal).diagonal()))
        if sureness.min() >= _TO_KEEP:
            return False
        self.peaks = np.delete(self.peaks, sureness.argmin(), axis=0)
        return True

    def improve(self) -> None:
        for _ in range(_STEPS):
            self._weigh()
            self._step()

    def hold_still(self, before: Estimate) -> None:
        """Fit again without any drift that may be noise."""
        axes = self._places.shape[1]
        ratios = self.peaks[:, -axes:] / self._errors[:, -axes:]
        drifting = before.peaks[before.peaks[:, -axes:].any(axis=1)]
        apart = _places(self.peaks)[:, None] - _places(drifting) / self._fitter.length
        has_drifted = (dot(apart, apart) < 1).any(axis=1)
        self._stands = (
            dot(ratios, ratios) < np.where(has_drifted, _TO_DRIFT_ON, _TO_DRIFT) ** 2 * axes
        )
        if self._stands.any():
            self.peaks[self._stands, -axes:] = 0.0
            self.improve()
            self.peaks[self._stands, -axes:] = 0.0

    def sure_level(self) -> float:
        """By the samples away from all peaks. If sensors disagree, it may be their offsets.

        A false level costs as much as a missed one, so one that is in doubt counts in part.
        """
        bumps, misses = self.peaks[:, HEIGHT] @ self._bumps(self.peaks)[0], self._misses()
        is_bare = np.maximum(bumps, self._expected) < _BARE
        weights = is_bare * (misses**2 < _TO_LEVEL**2 * self._variances) / self._variances
        if weights.sum() < 1:
            return max(self._level, 0.0)
        levels = misses + self._level + self._offsets[self._senders]
        totals = np.bincount(self._senders, weights)
        own = np.bincount(self._senders, weights * levels)[totals > 0] / totals[totals > 0]
        shares = 1 / (1 / totals[totals > 0] + _BARE**2)
        level, error = np.average(own, weights=shares), weights.sum() ** -0.5
        doubt = error * (2.0 if self._has_trail() else 1.0)
        belief = np.interp(level / doubt, _BEYOND_NOISE, (0.0, 1.0))
        if len(own) > 1:
            spread = np.average((own - level) ** 2, weights=shares) / (len(own) - 1)
            offsets = math.sqrt(max(spread - error**2, 1e-12))
            belief *= np.interp(level / offsets, _BEYOND_OFFSETS, (0.0, 1.0))
        return float(belief * level) if belief else 0.0

    def _bumps(self, peaks: Array) -> tuple[Array, Array]:
        """By peak and sample: the shape, and the way from the peak as it then was, in widths."""
        places, velocities = np.hsplit(peaks[:, 2:], 2)
        away = self._places - places[:, None] + velocities[:, None] * self._ages[:, None]
        away /= peaks[:, WIDTH, None, None]
        return np.exp(-dot(away, away) / 2), away

    def _misses(self) -> Array:
        believed = self.peaks[:, HEIGHT] @ self._bumps(self.peaks)[0]
        believed += self.forecast * self._foretold + self._level + self._offsets[self._senders]
        return np.asarray(self._values - believed)

    def _weigh(self) -> None:
        peaks, misses = self.peaks, self._misses()
        speeds = self._speeds()
        curving = np.minimum(_CURVING * (speeds[:, None] * self._ages) ** 2, _CURVING_MAX)
        bumps = self._bumps(peaks)[0]
        # A drift's errors are alike in many old samples, so they are doubted widely and strongly.
        passing = np.maximum(
            self._expected - (peaks[:, HEIGHT] * (speeds < _STANDING)) @ bumps, 0.0
        )
        doubts = peaks[:, HEIGHT] @ (curving * bumps**0.1) + passing * curving.max(0, initial=0.0)
        moved = np.maximum(self._expected - peaks[:, HEIGHT] @ bumps, 0.0)
        self._trust = 1 / (self._variances + doubts**2 + self._staleness * moved**2)
        self._weights = 1 / (1 / self._trust + self._staleness * misses**2 / 3)
        own = misses + self._offsets[self._senders]
        totals = np.bincount(self._senders, self._weights)
        offsets = np.bincount(self._senders, self._weights * own) / (totals + _OFFSETS**-2)
        self._level, self._offsets = self._level + offsets.mean(), offsets - offsets.mean()

    def _step(self) -> None:
        """One of Gauss and Newton, with the logarithm of each width."""
        peaks, axes = self.peaks, self._places.shape[1]
        bumps, away = self._bumps(peaks)
        scaled = peaks[:, HEIGHT, None] * bumps
        along = scaled[..., None] * away / peaks[:, WIDTH, None, None]
        parts = bumps[..., None], (scaled * dot(away, away))[..., None], along
        slopes = np.concatenate([*parts, -along * self._ages[:, None]], axis=2)
        slopes = slopes.swapaxes(1, 2).reshape(-1, len(self._values))
        slopes = np.vstack([slopes, np.ones_like(self._values), self._foretold])

        # What is expected of each parameter, and how firmly. A place is only kept from leaping.
        wanted, firmness = np.zeros_like(peaks), np.ones_like(peaks)
        firmness[:, HEIGHT] = (peaks[:, HEIGHT] + 1) ** -2.0
        wanted[:, WIDTH] = np.log(_WIDTH_USUAL / peaks[:, WIDTH])
        firmness[:, WIDTH], wanted[:, -axes:] = _WIDTH_SPREAD**-2, -peaks[:, -axes:]
        if self._stands is not None:
            firmness[self._stands, -axes:] = 1e12
        firm = np.append(firmness, [1e-6, _FORECAST_SPREAD**-2])
        pull = firm * np.append(wanted, [0.0, 1.0 - self.forecast])
        normal = (weighted := slopes * self._weights) @ slopes.T + np.diag(firm)
        spread = np.linalg.inv(normal + 1e-9 * np.diag(normal.diagonal()))
        step = spread @ (weighted @ (misses := self._misses()) + pull)
        self._errors = np.sqrt(np.abs(spread.diagonal()[:-2])).reshape(peaks.shape)

        before = self._weights @ misses**2 + 1.0
        level, forecast, fitter = self._level, self.forecast, self._fitter
        for share in (1.0, 0.3, 0.1, 0.0):
            change = share * step[:-2].reshape(peaks.shape)
            self.peaks = moved = peaks + change
            widths = peaks[:, WIDTH] * np.exp(change[:, WIDTH].clip(-1, 1))
            moved[:, WIDTH] = widths.clip(_WIDTH_MIN, (fitter.high - fitter.low).max())
            moved[:, HEIGHT] = moved[:, HEIGHT].clip(0.0, 3 * max(self._values.max(), 1.0))
            moved[:, 2:-axes] = moved[:, 2:-axes].clip(fitter.low, fitter.high)
            self._level, self.forecast = (
                level + share * step[-2],
                max(forecast + share * step[-1], 0),
            )
            if self._weights @ self._misses() ** 2 <= before:
                return


def _places(peaks: Array) -> Array:
    return np.hsplit(peaks[:, 2:], 2)[0]


def _foretold(prior: Density | None, rows: Array) -> Array:
    """The forecast for each row. Rows of about one time are looked up together."""
    values = np.zeros(len(rows))
    for some in np.array_split(rows[:, TIME].argsort(), min(len(rows), 8)) if prior else ():
        assert prior
        values[some] = prior.values(rows[some, PLACE], float(np.median(rows[some, TIME])))
    return values
