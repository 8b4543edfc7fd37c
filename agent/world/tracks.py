"""Makes each tick's `World` from the pose feed, and from what agents say of their own vehicles."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from covey.agent.world.blindness import GLIMPSE_S, LONG_BLIND_S
from covey.agent.world.bodies import Bodies
from covey.agent.world.margins import blind_time
from covey.agent.world.snapshot import Stopped, World
from covey.common.arrays import Array
from covey.coordinator.consensus.absences import Absences
from covey.coordinator.consensus.contact import Word
from covey.hardware.interfaces import Frame
from covey.models import Vehicle
from covey.protocol.wire.messages import Absence
from covey.scenario import Scenario


class _Stale(NamedTuple):
    """A sighting that frames keep repeating."""

    seen_at: float
    state: bytes
    since: float
    """When we first looked at it."""


class Tracks:
    def __init__(self, scenario: Scenario, vehicles: list[Vehicle]) -> None:
        self.bodies = Bodies(scenario, vehicles)
        self._dt, self._blind_s, self._now = scenario.tracker.dt, blind_time(scenario), 0.0
        self._stale: dict[int, _Stale] = {}
        self._stopped: dict[int, Stopped] = {}
        self._forgotten_at: dict[int, float] = {}
        self._absences: frozenset[Absence] = frozenset()

    def nothing_seen(self, now: float) -> World:
        tracks = len(self.bodies.ids)
        blank = Frame(np.zeros((tracks, self.bodies.states_max)), np.full(tracks, np.inf))
        return self.update(blank, {}, Absences(), now)

    def update(
        self, frame: Frame, words: Mapping[int, Word], absences: Absences, now: float
    ) -> World:
        """Where the frame has lost a vehicle, its agent's word stands in."""
        # Compiled code reads these, and would take any other type for floats.
        states, ages = np.asarray(frame.states, float), np.asarray(frame.ages, float)
        errors_m, self._now = {}, now
        reaction_s, dt = self.bodies.reaction_s, self._dt
        if late := [agent for agent, age_s in enumerate(ages.tolist()) if not age_s <= dt]:
            states, ages = np.where(np.isfinite(states), states, 0.0), np.fmin(ages, np.inf)
        self._stale = {agent: self._stale_of(agent, states[agent], ages[agent]) for agent in late}
        for agent in late:
            # Only an answer to a later question is surely newer, even if our clock has lost time.
            word = words.get(agent)
            if word and word.asked_at >= self._stale[agent].since:
                age_s = max(now - word.asked_at + word.age_s, 0.0)
                if age_s < ages[agent]:
                    states[agent, : len(word.state)], ages[agent] = word.state, age_s
                    errors_m[agent] = word.error_m
        if absences.digest:
            self._forget_absent(absences)
        for agent, forgotten_at in list(self._forgotten_at.items()):
            word = words[agent] if agent in errors_m else None
            is_told = word and word.is_seen and word.asked_at >= forgotten_at
            if is_told or frame.ages[agent] <= reaction_s:
                del self._forgotten_at[agent]
            else:
                ages[agent] = math.inf
        lost = [agent for agent in late if ages[agent] > reaction_s]
        self._stopped = {
            agent: stopped
            for agent in lost
            if (age_s := ages.item(agent)) < math.inf
            and (stopped := self._stop_of(agent, states, age_s, frame.missing.get(agent)))
        }
        return World(
            bodies=self.bodies,
            now=now,
            states=states,
            ages=ages,
            frame_ages=frame.ages,
            errors_m=errors_m,
            lost=lost,
            stopped=self._stopped,
            absent=frozenset(a for a in absences.absent if not frame.ages[a] <= reaction_s),
            forgotten=frozenset(self._forgotten_at),
        )

    def _forget_absent(self, absences: Absences) -> None:
        """Until a fresh pose comes, a vehicle that was taken out counts as never seen.

        Any news of an absence counts, since we may have heard only of its end.
        """
        entries = absences.entries()
        for entry in entries:
            if entry.absent or entry not in self._absences:
                self._forgotten_at[entry.agent] = self._now
        self._absences = frozenset(entries)

    def _stop_of(
        self, agent: int, states: Array, age_s: float, missing: tuple[float, float] | None
    ) -> Stopped | None:
        seen_at, known = self._now - age_s, self._stopped.get(agent)
        if known and abs(known.seen_at - seen_at) > self._dt / 2:
            known = None
        if missing is None:
            return known
        began, until = max(self._now - missing[0], seen_at), self._now - missing[1]
        bound, _, speed = self.bodies.motion(agent, states)
        is_long = until - began > LONG_BLIND_S + self._blind_s
        if known is None:
            driven_s = began - seen_at + self._blind_s
            has_stopped = seen_at + driven_s + bound.stopping_s(speed, driven_s) <= until
            return Stopped(seen_at, driven_s, 0.0, until, is_long) if has_stopped else None
        is_glimpse = known.is_wary and began - known.until <= GLIMPSE_S
        if began <= known.until or (is_glimpse and until - began > self._blind_s):
            return known._replace(until=until, is_wary=known.is_wary or is_long)
        driven_s = began - known.until + self._blind_s
        if is_glimpse or known.until + driven_s + bound.stopping_s(0.0, driven_s) > until:
            return known
        crept_m = known.crept_m + bound.growth(0.0, driven_s).span_m
        return known._replace(crept_m=crept_m, until=until, is_wary=is_long)

    def _stale_of(self, agent: int, state: Array, age_s: float) -> _Stale:
        new, old = _Stale(self._now - age_s, state.tobytes(), self._now), self._stale.get(agent)
        if old is None or old.state != new.state:
            return new
        is_same = math.isclose(old.seen_at, new.seen_at, rel_tol=0.0, abs_tol=self._dt / 4)
        return new._replace(since=old.since) if is_same else new
