"""Where every vehicle was last known to be, and what it can have become since.

A vehicle that we do not see may still see itself, so its set grows for as long as it goes unseen.
Only frames that lack its body altogether show that it is blind too, and so has braked.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covey.agent.world.blindness import GLIMPSE_S, LONG_BLIND_S
from covey.agent.world.margins import blind_time, command_time, margins_for
from covey.agent.world.reachable import Growth, GrowthBound, ReachableSets
from covey.common.arrays import Array, dot
from covey.hardware.interfaces import Frame
from covey.models import Vehicle
from covey.protocol.wire.messages import DRIVE_TICKS
from covey.scenario import Scenario


class _Told(NamedTuple):
    state: tuple[float, ...]
    asked_at: float
    """When we sent the heartbeat that this answers."""
    age_s: float
    """Of the state, when the answer was sent."""
    error_m: float
    is_seen: bool
    """Whether it rests on a fresh pose, and not on dead reckoning."""


class _Stale(NamedTuple):
    """A sighting that frames keep repeating."""

    seen_at: float
    state: bytes
    since: float
    """When we first looked at it."""


class _Stopped(NamedTuple):
    """A vehicle that came to rest while the cameras did not show it."""

    seen_at: float
    driven_s: float
    """How long it may have driven on after it was seen."""
    crept_m: float
    """How far it may have gone in later gaps between frames."""
    until: float
    """When it was last known to be at rest."""
    is_wary: bool
    """Whether it has been blind for so long that a glimpse of itself would not start it."""


class Sightings:
    def __init__(self, scenario: Scenario, vehicles: list[Vehicle]) -> None:
        self._vehicles, self._dt = vehicles, scenario.tracker.dt
        lags = {kind: margins_for(scenario, kind).filter_lag_s or 0.0 for kind in set(vehicles)}
        self._reach = {kind: GrowthBound(kind, lag) for kind, lag in lags.items()}
        self._columns = np.array([vehicle.position for vehicle in vehicles])
        self._columns += max(kind.states for kind in lags) * np.arange(len(vehicles))[:, None]
        self.reaction_s = scenario.safety.reaction_time
        self.command_s, self._blind_s = command_time(scenario), blind_time(scenario)
        self._usual_ahead_s = self.command_s + DRIVE_TICKS * self._dt
        self._usual_span_m = self._span_m(self._usual_ahead_s)
        self._told: dict[int, _Told] = {}
        self._stale: dict[int, _Stale] = {}
        self._stopped: dict[int, _Stopped] = {}
        self._forgotten: dict[int, float] = {}
        self._errors_m: dict[int, float] = {}
        self._motions: dict[int, tuple[GrowthBound, list[float], float]] = {}
        self._now = 0.0
        self._states = np.zeros((len(vehicles), 0))
        self.ages = self._frame_ages = np.full(len(vehicles), np.inf)
        self.positions = np.zeros(self._columns.shape)
        self.lost: list[int] = []
        """Neither seen nor heard for longer than the reaction time."""

    def tell(
        self,
        agent: int,
        state: tuple[float, ...],
        asked_at: float,
        age_s: float,
        error_m: float,
        is_seen: bool,
    ) -> None:
        """An answer is dated by our own question, since the peer's clock may have been stepped."""
        self._told[agent] = _Told(state, asked_at, age_s, error_m, is_seen)

    def forget(self, agent: int, now: float) -> None:
        """The vehicle may have been carried anywhere. Until a fresh pose, it was never seen."""
        self._forgotten[agent] = now

    def is_forgotten(self, agent: int) -> bool:
        return agent in self._forgotten

    def look(self, frame: Frame, now: float) -> None:
        """Motion capture, and where that has lost a vehicle, what its agent last said."""
        states, ages, self._errors_m, self._now = frame.states, frame.ages, {}, now
        self._frame_ages, self._motions = ages, {}
        late = np.flatnonzero(~(ages <= self._dt)).tolist()
        if late:
            states, ages = np.nan_to_num(states), np.nan_to_num(ages, nan=np.inf, posinf=np.inf)
        self._stale = {agent: self._stale_of(agent, states[agent], ages[agent]) for agent in late}
        for agent in late:
            # Only an answer to a later question is surely newer, even if our clock has lost time.
            told = self._told.get(agent)
            if told and told.asked_at >= self._stale[agent].since:
                age_s = max(now - told.asked_at + told.age_s, 0.0)
                if age_s < ages[agent]:
                    states[agent, : len(told.state)], ages[agent] = told.state, age_s
                    self._errors_m[agent] = told.error_m
        for agent, forgotten_at in list(self._forgotten.items()):
            told = self._told.get(agent)
            if self.is_in_view(agent) or (
                told and told.is_seen and agent in self._errors_m and told.asked_at >= forgotten_at
            ):
                del self._forgotten[agent]
            else:
                ages[agent] = math.inf
        self._states, self.ages, self.positions = states, ages, states.take(self._columns)
        self.lost = [agent for agent in late if ages[agent] > self.reaction_s]
        self._stopped = {
            agent: stopped
            for agent in self.lost
            if ages[agent] < math.inf
            and (stopped := self._stop_of(agent, frame.missing.get(agent))) is not None
        }

    def is_in_view(self, agent: int) -> bool:
        return bool(self._frame_ages[agent] <= self.reaction_s)

    def never_seen(self) -> list[int]:
        return [agent for agent in self.lost if self.ages[agent] == math.inf]

    def is_hidden_at_rest(self, agent: int) -> bool:
        return agent in self._stopped and self._now - self._stopped[agent].until <= self.reaction_s

    def doubts_m(self) -> Array:
        """How far each lost vehicle may be from its position."""
        doubts = np.zeros(len(self.ages))
        for agent in self.lost:
            if self.ages[agent] < math.inf:
                doubts[agent] = Growth(*self.sets([agent], 0.0).growths[0]).span_m
            else:
                doubts[agent] = math.inf
        return doubts

    def near(self, point: Array, radius_m: float, ahead_s: float) -> list[int]:
        """Every vehicle that has been seen, and whose set may come this near to the point."""
        span = self._usual_span_m if ahead_s <= self._usual_ahead_s else self._span_m(ahead_s)
        offsets = self.positions - point
        span += radius_m + max(self._errors_m.values(), default=0.0)
        near = dot(offsets, offsets) <= span**2
        if self.lost:
            near[self.lost] = np.isfinite(self.ages[self.lost])
        agents: list[int] = np.flatnonzero(near).tolist()
        return agents

    def sets(self, agents: Sequence[int], ahead_s: float | Array | None) -> ReachableSets:
        """All that their footprints can have been, up to `ahead_s` from now. None: as seen."""
        axes, growths = [], []
        aheads = ahead_s.tolist() if isinstance(ahead_s, np.ndarray) else [ahead_s] * len(agents)
        for agent, ahead in zip(agents, aheads, strict=True):
            reach, axis, speed = self._motion(agent)
            seconds = 0.0 if ahead is None else max(self.ages.item(agent) + ahead, 0.0)
            extra_m = self._errors_m.get(agent, 0.0)
            if ahead is not None and (stopped := self._stopped.get(agent)):
                # It may have been seen again, in a frame that has not reached us yet.
                restart = reach.growth(0.0, self._now - stopped.until + ahead)
                seconds, extra_m = stopped.driven_s, extra_m + stopped.crept_m + restart.span_m
            growth = reach.growth(speed, seconds)
            axes.append(axis)
            growths.append((*growth[:-1], growth.radius_m + extra_m))
        return ReachableSets(self.positions[agents], np.array(axes), np.array(growths))

    def _span_m(self, ahead_s: float) -> float:
        """The furthest that the set of a vehicle goes, unless it is lost."""
        seconds = self.reaction_s + ahead_s
        return max(
            reach.growth(kind.model.speed_max, seconds).span_m + reach.growth(0.0, seconds).span_m
            for kind, reach in self._reach.items()
        )

    def _motion(self, agent: int) -> tuple[GrowthBound, list[float], float]:
        if agent not in self._motions:  # A tick asks for each set several times.
            vehicle = self._vehicles[agent]
            reach = self._reach[vehicle]
            self._motions[agent] = reach, *reach.motion(self._states[agent, : vehicle.states])
        return self._motions[agent]

    def _stop_of(self, agent: int, missing: tuple[float, float] | None) -> _Stopped | None:
        seen_at, known = self._now - self.ages.item(agent), self._stopped.get(agent)
        if known and abs(known.seen_at - seen_at) > self._dt / 2:
            known = None
        if missing is None:
            return known
        began, until = max(self._now - missing[0], seen_at), self._now - missing[1]
        reach, _, speed = self._motion(agent)
        is_long = until - began > LONG_BLIND_S + self._blind_s
        if known is None:
            driven_s = began - seen_at + self._blind_s
            has_stopped = seen_at + driven_s + reach.stopping_s(speed, driven_s) <= until
            return _Stopped(seen_at, driven_s, 0.0, until, is_long) if has_stopped else None
        is_glimpse = known.is_wary and began - known.until <= GLIMPSE_S
        if began <= known.until or (is_glimpse and until - began > self._blind_s):
            return known._replace(until=until, is_wary=known.is_wary or is_long)
        driven_s = began - known.until + self._blind_s
        if is_glimpse or known.until + driven_s + reach.stopping_s(0.0, driven_s) > until:
            return known
        crept_m = known.crept_m + reach.growth(0.0, driven_s).span_m
        return known._replace(crept_m=crept_m, until=until, is_wary=is_long)

    def _stale_of(self, agent: int, state: Array, age_s: float) -> _Stale:
        new, old = _Stale(self._now - age_s, state.tobytes(), self._now), self._stale.get(agent)
        if old is None or old.state != new.state:
            return new
        is_same = math.isclose(old.seen_at, new.seen_at, rel_tol=0.0, abs_tol=self._dt / 4)
        return new._replace(since=old.since) if is_same else new
