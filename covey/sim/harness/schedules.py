"""Seeded random fault schedules, within what covey claims to survive.

A schedule is a few episodes, which may overlap. Lengths are drawn in ticks and in leases, so that
they fall on both sides of the agents' timeouts in any scenario. No guardian is killed, somebody
survives, and everything ends except deaths and the steps of clocks.
"""

import math
import random
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from covey.scenario import Scenario
from covey.scenario.faults import Fault, PeopleFault
from covey.sim.harness.triggers import Moment, Trigger, delayed
from covey.sim.virtual import RESTART_S

_FIRST_TICK = 15  # By then the vehicles are moving.
_SPANS_LEASES = (1, 1, 1, 2, 2, 2, 3, 3, 6, 16)
_PUSH_M_MAX = 0.015  # A larger one can put a vehicle where nobody can avoid it.
_CROWD_MAX = 50  # Of the agents that die or restart together. A file holds only so many faults.
_NOISE = ("drop", "delay", "duplicate", "reorder", "corrupt")
_CUTS = ("partition", "cut", "deaf", "mute", "link")
_OUTAGES = ("kill", "restart", "freeze", "sleep")
_AILMENTS = ("overload", "slow_planner", "planner_failure", "tracker_failure", "push")
_LATENESS = ("overload", "overload", "orders", "orders", "reports", "radio")
_LATE_SHARE = 0.6  # Of the schedules.
_FAULT = TypeAdapter[Fault](Fault)


class Schedule(NamedTuple):
    faults: tuple[Fault, ...]
    aims: tuple[Trigger, ...]


def random_schedule(scenario: Scenario, seed: int) -> Schedule:
    return _Author(scenario, seed).write()


class _Author:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._names = scenario, scenario.names
        self._rng = random.Random(f"{seed} schedule")
        self._dt, self._lease_s = scenario.tracker.dt, scenario.safety.lease
        self._round_s = scenario.planner.every * self._dt
        self._faults: list[Fault] = []
        self._aims: list[Trigger] = []
        self._pushed = {fault.agent for fault in scenario.faults if fault.kind == "push"}
        self._spared = self._rng.choice(self._names)
        # Level 1 makes no claim about vehicles that stop.
        self._may_stop = scenario.safety.level == 2
        cuts = _CUTS if len(self._names) > 1 else ()
        self._silences = (*cuts, *(_OUTAGES if self._may_stop else ())) or _NOISE
        self._blows = (*self._silences, *(("clock", "lost_pose") * 2 if self._may_stop else ()))
        self._kinds = (*self._blows, *_NOISE, *(_AILMENTS if self._may_stop else ()))

    def write(self) -> Schedule:
        rng = self._rng
        episodes = {self._single: 5.0, self._paired: 4, self._mid_vote: 3, self._absence: 3}
        if self._may_stop:
            episodes |= {self._restart_loop: 1, self._deaths: 2, self._fresh_start: 0.5}
            if len(self._names) > 1 and rng.random() < 0.04:
                self._late_joiner()
        span_s = rng.choice(_SPANS_LEASES) * self._lease_s
        count = rng.choice((1, 1, 2, 2, 2, 3, 4))
        for episode in rng.choices(list(episodes), list(episodes.values()), k=count):
            episode(rng.choice(self._names), _FIRST_TICK * self._dt + rng.uniform(0, span_s))
        if self._may_stop and rng.random() < _LATE_SHARE:
            self._lateness(_FIRST_TICK * self._dt * rng.random() + rng.choice((0, span_s / 2)))
        return Schedule(tuple(self._faults), tuple(self._aims))

    def _single(self, victim: str, at: float) -> None:
        """One fault, which may come back."""
        fault = self._fault(self._rng.choice(self._kinds), victim, at)
        self._faults.append(fault)
        if fault.until and fault.kind != "push" and fault.until - at < self._lease_s:
            period_s = (fault.until - at) * self._rng.uniform(1.2, 2.5)
            repeats = range(1, self._rng.choice((1, 1, 2, 4)))
            self._faults += [delayed(fault, number * period_s) for number in repeats]

    def _paired(self, victim: str, at: float) -> None:
        """It falls silent, and something else befalls it at about the same time."""
        rng, length_s = self._rng, self._length_s()
        for kinds in (self._silences, self._blows, *[self._kinds] * rng.randint(0, 1)):
            lag_s = rng.choice((0, 0, self._dt, length_s)) * rng.random()
            lasts_s = length_s * rng.uniform(0.7, 1.3)
            self._faults.append(self._fault(rng.choice(kinds), victim, at + lag_s, lasts_s))

    def _mid_vote(self, victim: str, at: float) -> None:
        self._aim("plan", [victim], at, 2 * self._round_s, self._blow(victim))

    def _absence(self, victim: str, at: float) -> None:
        """Long enough to be given up. More strikes when it is, or while it rejoins."""
        rng = self._rng
        length_s = self._lease_s * rng.choice((1.5, 1.5, 2, 4.5)) * rng.uniform(1, 1.4)
        silence = self._fault(rng.choice(self._silences), victim, at, length_s)
        self._faults.append(silence)
        if rng.random() < 0.6:
            self._aim("members", self._names, at, length_s, self._blow(rng.choice(self._names)))
        if rng.random() < 0.6:
            moments: list[Moment] = ["members", "plan"]
            moments += ["start"] if silence.kind in ("kill", "restart") else []
            blow, patience_s = self._blow(rng.choice(self._names)), RESTART_S + 3 * self._round_s
            self._aim(rng.choice(moments), [victim], at + length_s, patience_s, blow)

    def _restart_loop(self, victim: str, at: float) -> None:
        """As under a service manager. Each life ends at a random time, or in a vote."""
        rng = self._rng
        life_s, in_votes = RESTART_S + rng.uniform(0.2, 3) * self._round_s, rng.random() < 0.6
        for life in range(rng.randint(3, 7)):
            if in_votes:
                restart = self._restart(victim, self._lag_s())
                self._aim("plan", [victim], at + life * life_s, life_s, [restart])
            else:
                self._faults.append(self._restart(victim, at + life * life_s))

    def _deaths(self, victim: str, at: float) -> None:
        """Any number die for good. One of them may go unseen, and the others may restart."""
        rng, mortals = self._rng, [name for name in self._names if name != self._spared]
        dead = rng.sample(mortals, rng.randint(min(len(mortals), 1), min(len(mortals), _CROWD_MAX)))
        spread_s = rng.choice((0, self._lease_s, 2 * self._lease_s))
        for name in dead:
            self._faults.append(_build("kill", at + spread_s * rng.random(), None, agent=name))
        at += spread_s + rng.uniform(0, 2) * self._lease_s
        if dead and rng.random() < 0.4:
            length_s = 2 * RESTART_S + rng.uniform(1, 5) * self._lease_s
            self._faults.append(self._fault("lost_pose", dead[0], at, length_s))
        if rng.random() < 0.5:
            self._restart_all([name for name in self._names if name not in dead], at + self._dt)

    def _fresh_start(self, victim: str, at: float) -> None:
        self._restart_all(self._names, at)
        if self._rng.random() < 0.5:
            self._aim("start", [victim], at + self._dt, 2 * RESTART_S, self._blow(victim, 0.5))

    def _lateness(self, at: float) -> None:
        """For long, and for many at once, as when they share a busy computer. Some die in it."""
        rng, names = self._rng, self._names
        count = rng.choice((len(names), len(names), rng.randint(1, len(names))))
        victims, length_s = (
            rng.sample(names, min(count, _CROWD_MAX)),
            rng.uniform(30, 120) * self._dt,
        )
        for kind in dict.fromkeys(rng.choices(_LATENESS, k=rng.randint(1, 3))):
            keys = self._how_late(kind)
            self._faults += [_build(kind, at, at + length_s, agent=v, **keys) for v in victims]
        if rng.random() < 0.3:
            dies_at = at + length_s * rng.uniform(0.3, 1)
            mortals = [name for name in victims if name != self._spared][:2]
            self._faults += [self._fault("kill", name, dies_at) for name in mortals]

    def _how_late(self, kind: str) -> dict[str, float]:
        """On both sides of the longest lead. A radio keeps within the declared gap."""
        rng, delay_s = self._rng, self._rng.choice((0.5, 1, 1, 2, 5)) * self._dt
        if kind == "overload":
            return {"delay": delay_s * rng.uniform(0.4, 1)}
        if kind == "radio":
            longest_s = self._scenario.safety.link_gap * rng.choice((0, 1, 3))
            return {"loss": rng.choice((0.3, 0.6, 1.0)), "delay": longest_s}
        delay_s *= rng.random()
        loss = rng.choice((0.0, 0.1, 0.3, 0.6, 1.0))
        return {"loss": loss, "delay": delay_s, "jitter": delay_s * rng.random()}

    def _late_joiner(self) -> None:
        name = self._rng.choice([name for name in self._names if name != self._spared])
        until = self._rng.choice((None, self._rng.uniform(0.5, 3) * self._lease_s))
        self._faults.append(_build("kill", 0.0, until, agent=name))

    def _restart_all(self, names: Sequence[str], at: float) -> None:
        """At once, or in turn."""
        gap_s = self._rng.choice((0, (RESTART_S + 2 * self._round_s) * min(1, 3 / len(names))))
        for turn, name in enumerate(self._rng.sample(names, min(len(names), _CROWD_MAX))):
            self._faults.append(self._restart(name, at + turn * gap_s))

    def _aim(
        self, moment: Moment, names: Sequence[str], at: float, wait_s: float, faults: list[Fault]
    ) -> None:
        agents = frozenset(map(self._names.index, names))
        self._aims.append(Trigger(moment, agents, at, at + wait_s, tuple(faults)))

    def _blow(self, victim: str, later_s: float = 0.0) -> list[Fault]:
        at = self._lag_s() + later_s * self._rng.random()
        kinds = self._rng.choices(self._blows, k=self._rng.randint(1, 2))
        return [self._fault(kind, victim, at) for kind in kinds]

    def _lag_s(self) -> float:
        """From a moment to its fault: the next message, the next ticks, or within the round."""
        return self._rng.choice((0.002, 2 * self._dt, self._round_s)) * self._rng.random()

    def _length_s(self) -> float:
        longest_s = self._rng.choice((4 * self._dt, *(n * self._lease_s for n in (0.5, 1, 2, 3))))
        return longest_s * self._rng.uniform(0.4, 1)

    def _restart(self, victim: str, at: float) -> Fault:
        return _build("restart", at, None, agent=victim)

    def _fault(self, kind: str, victim: str, at: float, length_s: float | None = None) -> Fault:
        rng, until = self._rng, at + (length_s or self._length_s())
        if kind in _NOISE or kind in _CUTS:
            return self._message_fault(kind, victim, at, until)
        if kind == "restart" and not length_s:
            return self._restart(victim, at)
        if kind == "clock":
            offset = rng.choice((-1, 1)) * rng.choice((0.05, 2, 2, 600)) * rng.uniform(0.1, 1)
            if rng.random() < 0.4:
                return _build(kind, at, None, agent=victim, offset=offset)
            drift = rng.uniform(-0.002, 0.002)
            return _build(kind, at, until, agent=victim, offset=offset, drift=drift)
        if kind in ("slow_planner", "overload"):
            ticks = rng.uniform(1.5, 45) if kind == "slow_planner" else rng.uniform(0.15, 1.5)
            return _build(kind, at, until, agent=victim, delay=ticks * self._dt)
        if kind == "push":
            return self._push(victim, at, until)
        return _build(kind, at, until, agent=victim)

    def _push(self, victim: str, at: float, until: float) -> Fault:
        if victim in self._pushed:  # Pushes would add up.
            return self._fault("tracker_failure", victim, at, until - at)
        self._pushed.add(victim)
        axes = self._scenario.arena.dimension
        by = [self._rng.uniform(-1, 1) * _PUSH_M_MAX / math.sqrt(axes) for _ in range(axes)]
        return _build("push", at, until, agent=victim, by=[round(value, 4) for value in by])

    def _message_fault(self, kind: str, victim: str, at: float, until: float) -> Fault:
        rng, others = self._rng, [name for name in self._names if name != victim]
        if kind in _NOISE:
            ends = rng.choice(({}, {}, {"sender": victim}, {"receiver": victim}))
            if kind == "delay":
                delay, jitter = rng.uniform(0.3, 9) * self._dt, rng.uniform(0, 3) * self._dt
                return _build(kind, at, until, delay=delay, jitter=jitter, **ends)
            return _build(kind, at, until, probability=rng.uniform(0.05, 0.9), **ends)
        if kind in ("deaf", "mute"):
            return _build("drop", at, until, **{"receiver" if kind == "deaf" else "sender": victim})
        rng.shuffle(others)
        with_victim = rng.randrange(len(others)) if kind == "partition" else 0
        groups = [
            [victim, *others[:with_victim]],
            others[with_victim : 1 if kind == "link" else None],
        ]
        rng.shuffle(groups)
        one_way = kind != "cut" and rng.random() < 0.4
        return _build("partition", at, until, groups=groups, one_way=one_way)


def _build(kind: str, at: float, until: float | None, **keys: Any) -> Fault:
    """With numbers that are short enough to read in a file."""
    keys |= {"kind": kind, "at": at, "until": until}
    short = {key: round(v, 4) if isinstance(v, float) else v for key, v in keys.items()}
    return _FAULT.validate_python(short)


def tracker_faults(scenario: Scenario, seed: int) -> tuple[Fault, ...]:
    """For a scenario with simulated people, at times when some are there."""
    rng, tracks, faults = random.Random(f"{seed} people"), scenario.tracks(), []
    for kind in ("lost_people", "silent_tracker", "lost_people") if tracks.rows else ():
        at, lasts_s = round(rng.uniform(0, tracks.end), 2), round(rng.uniform(0.1, 2.0), 2)
        ids = list(tracks.during(at, at))[: rng.randrange(3)] if kind == "lost_people" else []
        keys = {"kind": kind, "at": at, "until": at + lasts_s, "ids": ids}
        faults += [PeopleFault.model_validate(keys)] * (rng.random() < 0.5)
    return tuple(faults)
