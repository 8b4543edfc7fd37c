"""The filter lets a vehicle come as near as it allows, and then the models play the worst case."""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import shapely

from covey.agent.compiled import library
from covey.agent.control import filter as filter_module
from covey.agent.control import sweep
from covey.agent.control.filter import Candidate, SafetyFilter
from covey.agent.control.orders import OrderBook
from covey.agent.control.step import order_steps
from covey.agent.guardian.guardian import Guardian
from covey.agent.reasons import Reason
from covey.agent.world.blindness import Blindness
from covey.agent.world.margins import margins_for
from covey.agent.world.predictor import Predictor
from covey.agent.world.snapshot import World
from covey.agent.world.tracks import Tracks
from covey.coordinator.consensus.contact import Word
from covey.coordinator.geometry.walls import Planes
from covey.hardware.emulators.ideal_plant import KinematicPlant
from covey.hardware.interfaces import Frame
from covey.models import build_vehicles
from covey.protocol.wire.messages import Absence
from tests.agent.control.lookout import Lookout as AnyLookout
from tests.mutants import mutate, mutate_compiled
from tests.orders import forecast, played_out, steps_of
from tests.support import small

pytestmark = pytest.mark.usefixtures("twin")

SCENARIO = small(
    2, arena={"vertices": [[-9, -9], [9, -9], [9, 9], [-9, 9]]}, safety={"link_gap": 0.033 / 4}
)
FLEET = build_vehicles(SCENARIO)
CAR = FLEET[0]
DT, APART_M = CAR.dt, 2 * CAR.radius
GAP, LEAD = DT / 4, DT / 4
OURS, THEIRS = DT + GAP, LEAD + DT + GAP
"""Until our order of one row surely brakes: from its start, and from now."""
COAST, FASTER, SLOWER = np.zeros(2), np.array([0, 3.0]), np.array([0, -3.0])
FAR = np.array([-8.0, -8.0, 0, 0])


def walls_at(*xs):
    """One for the end of each row."""
    xs = np.array(xs, float)[:, None]
    return Planes(np.tile([1.0, 0.0], (len(xs), 1, 1)), 0 * xs - 9.0, xs + 9.0)


class Lookout(AnyLookout):
    """Agent a's safety filter."""

    def __init__(self, scenario=SCENARIO):
        super().__init__(scenario, FLEET)

    def see(self, other=FAR, age=0.0, missing=None, now=0.0):
        lacking = {1: missing} if missing else {}
        self.look(Frame(np.array([FAR, other], float), np.array([0, age]), lacking), now)
        return self

    def word(self, state, rows, before=None, error_m=0.0, walls=(99, 99), lead=LEAD, far_side=None):
        """`before` is the row that may play on for a gap."""
        start = forecast(state, rows[0] if before is None else before)
        order = Candidate(np.array(rows), start, lead, error_m)
        leases = far_side and {1: SimpleNamespace(far_side=far_side)}
        return self.check(order, walls_at(*walls[: len(rows)]), leases)

    def objects(self, state, inputs, wall=99, **options):
        word = self.word(state, [inputs], walls=[wall], **options)
        return word if isinstance(word, str) else None

    def rows(self, state, inputs, **options):
        """How many of two it clears."""
        word = self.word(state, [inputs, inputs], **options)
        return 0 if isinstance(word, str) else len(word.inputs)


def tip(state):
    return state[:2] + CAR.reach(state, 0.0)


def nearest_allowed(objects):
    low, high = 0.0, 8.0
    assert objects(low) and not objects(high)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if objects(middle) else (low, middle)
    return high


def oncoming(x, speed):
    return np.array([x, 0, np.pi, speed])


def flat_out(state, seconds):
    gaining = min(seconds, (2.0 - state[3]) / 3)
    return CAR.advance(CAR.advance(state, FASTER, gaining), COAST, seconds - gaining)


def test_both_cars_may_overrun_and_the_other_has_driven_on_since_it_was_seen():
    lookout, mine = Lookout(), np.array([0, 0, 0, 2.0])
    for age, error_m in itertools.product([0.0, 0.09, 1.0], [0.0, 0.06]):
        x = nearest_allowed(
            lambda x, age=age, error_m=error_m: lookout.see(oncoming(x, 1.0), age).objects(
                mine, COAST, error_m=error_m
            )
        )
        theirs = tip(flat_out(oncoming(x, 1.0), age + THEIRS))[0]
        gap = theirs - tip(CAR.advance(mine, COAST, OURS))[0] - error_m
        assert APART_M <= gap < APART_M + 0.1 + age


def test_the_row_before_may_play_on_for_a_gap():
    lookout, mine = Lookout(), np.array([0, 0, 0, 1.8])
    x = nearest_allowed(lambda x: lookout.see([x, 0, 0, 1]).objects(mine, SLOWER, before=FASTER))
    assert x - tip(CAR.advance(mine, FASTER, GAP))[0] >= APART_M


def test_a_car_that_the_cameras_lose_drives_on_blind_and_may_start_again():
    lookout, mine = Lookout(), np.array([0, 0, 0, 0.2])
    blind_s = SCENARIO.safety.reaction_time + 1.4 * DT + GAP
    x = nearest_allowed(
        lambda x: lookout.see(oncoming(x, 1.0), 60.0, (60.0, 0.09)).objects(mine, COAST)
    )
    rest = CAR.stopped(flat_out(oncoming(x, 1.0), blind_s))
    gap = tip(flat_out(rest, 0.09 + THEIRS))[0] - tip(CAR.advance(mine, COAST, OURS))[0]
    assert APART_M <= gap < APART_M + 0.25


def test_a_lost_car_counts_as_stopped_only_while_fresh_frames_lack_it():
    mine, other = [0, 0, 0, 0.2], oncoming(3.0, 0.0)
    assert not Lookout().see(other, 60.0, (60.0, 0.0)).objects(mine, COAST)
    assert Lookout().see(other, 60.0).objects(mine, COAST) == "b is in the way"
    assert Lookout().see(other, 60.0, (60.0, 30.0)).objects(mine, COAST) == "b is in the way"
    assert Lookout().see(other, 60.0, (9.0, 0.0)).objects(mine, COAST) == "b is in the way"


def test_a_lost_car_is_where_its_agent_says_give_or_take_its_error():
    def nearest(error_m):
        def objects(x):
            lookout.words[1] = Word((x, 0, 0, 0), 0.0, 0.0, error_m, True)
            return lookout.see(FAR, 60.0).objects([0, 0, 0, 0.2], COAST)

        return nearest_allowed(objects)

    lookout = Lookout()
    assert nearest(0.0) < 0.25 and nearest(0.1) == pytest.approx(nearest(0.0) + 0.1, abs=2e-3)


def test_a_word_from_before_a_sighting_never_replaces_it_though_our_clock_has_lost_time():
    for before in ((oncoming(0.15, 0), 0.5), (oncoming(0.4, 0), 60.0)):
        lookout = Lookout().see(*before)
        lookout.words[1] = Word(tuple(FAR), 0.0, 0.0, 0.0, True)
        assert not lookout.see(before[0], before[1] + DT, now=DT).objects([0, 0, 0, 0.2], COAST)
        # A minute passes in which the clock stands still.
        lookout.see(oncoming(0.15, 0), 60 + 2 * DT, (60.0, 0.0), now=2 * DT)
        assert lookout.objects([0, 0, 0, 0.2], COAST) == "b is in the way"


def test_only_a_gap_in_the_frames_that_could_hide_a_start_adds_to_a_lost_cars_ground():
    def ground_m(run_s, gap_s):
        lookout, period_s = Lookout(), run_s + gap_s
        for now in np.arange(0.0, 10 * period_s - gap_s, 0.05):
            into = now % period_s
            lookout.see(FAR, now, (into, max(into - run_s, 0.0)), now)
        return lookout.world.doubts_m()[1]

    assert ground_m(2.0, 0.1) < 0.2 and ground_m(2.0, 0.4) > 4 and ground_m(0.7, 0.1) > 2


def test_a_car_that_was_long_blind_does_not_start_on_glimpses():
    blindness, allowed = Blindness(0.1), []
    for tick in range(300):  # It is seen for two seconds, then for 0.3 s in every second.
        if tick < 60 or (tick >= 120 and tick % 30 < 10) or tick >= 270:
            seen_at = tick / 30
        blindness.watch(seen_at)
        allowed.append(blindness.objection() is None)
    assert allowed[59] and not any(allowed[120:280]) and allowed[-1]


def test_nor_on_two_glimpses_between_which_its_agent_has_stalled():
    blindness = Blindness(0.3)
    for seen_at in (1.0, 4.1, 4.2, 4.22, 4.22, 4.76, 4.86, 4.94):
        blindness.watch(seen_at)
        assert blindness.objection()


def test_a_car_never_seen_is_anywhere_unless_it_is_declared_absent():
    lookout = Lookout().see(FAR, np.inf)
    assert lookout.objects(np.zeros(4), FASTER) == "b has never been seen, so it may be anywhere"
    lookout.absences.merge([Absence(1, 1, True)])
    assert lookout.see(FAR, np.inf).objects(np.zeros(4), FASTER) is None


def test_a_wall_lease_narrows_what_the_other_can_become_but_not_where_it_was_seen():
    lookout, mine, other = Lookout(), np.array([0, 0, 0, 0.2]), oncoming(0.0, 1.0)

    def nearest(wall_from_tip):
        def objects(x):
            wall = x + tip(other)[0] + wall_from_tip
            side = [(1.0, 0.0, wall, 2.5 * DT, 1.0)]
            return lookout.see(oncoming(x, 1.0), 0.09).objects(
                mine, COAST, far_side=lambda *_: side
            )

        return nearest_allowed(objects) + tip(other)[0] - tip(CAR.advance(mine, COAST, OURS))[0]

    assert nearest(-9.0) > APART_M + 0.25  # A wall out of reach is no help.
    assert APART_M + 0.05 <= nearest(-0.05) < APART_M + 0.1
    assert nearest(0.1) >= APART_M  # A wall that has passed over a braking car.


def test_a_follower_that_keeps_to_its_wall_lease_never_reaches_us_while_we_drive():
    """Its walls move on by `steps` in the ticks from now. We are checked 1.5 ticks ahead."""
    with pytest.MonkeyPatch.context() as patch:  # No vehicle that is too close may leave.
        if not library.obstacle():
            mutate_compiled(patch, "if (!may_leave)", "if (1)")
        lookout, theirs, lead = Lookout(), np.array([0, 0, 0, 1.5]), 1.5 * DT
    blocked = lookout.filter._blocked
    lookout.filter._blocked = lambda *arguments, **_: blocked(*arguments[:4], may_leave=False)
    for steps, speed in itertools.product([(1, 1, 1, 1), (0, 0, 2, 0), (0, 0, 0, 3)], [0.1, 2.0]):
        walls = tip(theirs)[0] + 1.5 * DT * np.cumsum([0, *steps])  # At the ticks 0 to 4.

        def far_side(age_s, ahead_s, walls=walls):
            ticks = np.arange(1, np.ceil(ahead_s / DT) + 1).astype(int)
            shares = np.minimum(ahead_s / DT + 1 - ticks, 1)
            return [
                (-1, 0, -walls[k], k * DT, share) for k, share in zip(ticks, shares, strict=True)
            ]

        def objects(x, speed=speed, far_side=far_side):
            lookout.see(theirs)
            return lookout.objects([x, 0, 0, speed], COAST, lead=lead, far_side=far_side)

        x, times = nearest_allowed(objects), lead + np.linspace(0, OURS, 20)
        free = [tip(flat_out(theirs, time))[0] for time in times]
        reached = np.minimum(np.interp(times / DT, range(5), walls), free)
        gap = (x + speed * (times - lead) - reached).min()
        assert APART_M + 0.022 <= gap < APART_M + 0.11


def test_the_stopping_point_and_not_only_the_position_must_stay_in_the_cell():
    lookout, state = Lookout().see(), [0, 0, 0, 1.5]  # It rolls 0.062 m, and stops in 0.375 m.
    assert lookout.objects(state, COAST, wall=0.43) == "it would leave its cell"
    assert lookout.objects(state, COAST, wall=0.445) is None
    assert lookout.objects(state, COAST, error_m=0.02, wall=0.445) is not None
    assert lookout.objects(state, np.full(2, np.nan), wall=0.445) is not None


def test_each_row_must_end_in_the_cell_of_its_own_tick():
    lookout, state = Lookout().see(), [0, 0, 0, 1.5]  # Each row takes it 0.05 m on.
    cleared = [lookout.rows(state, COAST, walls=w) for w in [(0.445, 0.495), (9, 0.48), (0.43, 9)]]
    assert cleared == [2, 1, 0]


def test_the_other_drives_on_for_our_lead_and_for_each_of_our_rows():
    lookout, mine = Lookout(), np.array([0, 0, 0, 1.0])
    for lead, rows in itertools.product([LEAD, 2 * DT], [1, 2]):
        x = nearest_allowed(
            lambda x, lead=lead, rows=rows: (
                lookout.see(oncoming(x, 1.0)).rows(mine, COAST, lead=lead) < rows
            )
        )
        theirs = tip(flat_out(oncoming(x, 1.0), lead + rows * DT + GAP))[0]
        assert APART_M <= theirs - tip(CAR.advance(mine, COAST, rows * DT + GAP))[0] < APART_M + 0.1


def test_an_order_whose_stop_could_leave_too_much_speed_is_refused():
    lookout, state = Lookout().see(), [0, 0, 0, 1.0]
    start = forecast(state, SLOWER)
    start.variants[1:, 3] += [-6 * GAP, 0, -6 * GAP, 0]  # It has swung from braking once before.
    order = Candidate(FASTER[None], start, LEAD)
    assert lookout.check(order, walls_at(99)) == Reason.TOO_ABRUPT.value
    assert lookout.objects(state, FASTER, before=SLOWER) is None


def test_room_is_left_for_the_other_to_drift():
    def nearest(gap_s):
        scenario = small(2, safety={"link_gap": gap_s})
        lookout = Lookout(scenario)
        lead = DT - gap_s  # The other then has as long to drive.
        return nearest_allowed(
            lambda x: lookout.see([x - 1, 0, 0, 0]).objects([-1, 0, 0, 0.01], COAST, lead=lead)
        )

    # Two full swings, each half a tick late, leave 0.2 m/s, from which a car coasts 33 mm.
    assert nearest(DT / 2) - nearest(1e-6) > 0.033 - 0.011


def test_the_arena_binds_whatever_the_cell_says():
    lookout = Lookout().see()
    x = 9 - nearest_allowed(lambda x: lookout.objects([9 - x, 0, 0, 2.0], COAST))
    assert tip(CAR.advance(np.array([x, 0, 0, 2.0]), COAST, OURS))[0] <= 9 - CAR.radius
    beside = [0, 9 - CAR.radius - 0.0001, 0, 0]  # Too close already, so it may come no closer.
    assert lookout.objects(beside, FASTER) is None
    assert lookout.objects(beside, np.array([0.3, 3.0])) == "it would reach a wall"


def test_the_safety_filter_holds_the_speed_limits():
    lookout = Lookout().see()
    assert lookout.objects([0, 0, 0, 2.0], FASTER) == "it would exceed its limits"
    assert lookout.objects([0, 0, 0, -0.5], SLOWER) == "it would exceed its limits"
    assert lookout.objects([0, 0, 0, 1.95], FASTER) == Reason.OVER_LIMITS.value  # By a late stop.
    assert lookout.objects([0, 0, 0, 2.0], COAST) is None


def test_a_car_that_was_pushed_too_close_may_leave_but_only_onto_clear_ground():
    lookout = Lookout().see([0.12, 0, 0, 0])
    assert lookout.objects(np.zeros(4), SLOWER) is None
    assert lookout.objects(np.zeros(4), FASTER) == "b is in the way"
    assert lookout.see([0, 0.125, 0, 0]).objects([0, 0, 0.1, 0], FASTER) == "b is in the way"
    # The other has gone unseen, and may by now be right behind.
    assert lookout.see([0.12, 0, 0, 0], 2.0).objects(np.zeros(4), SLOWER) == "b is in the way"


def test_starts_whose_commands_all_come_late_never_ratchet_a_car_back_into_a_wall():
    lookout, late_s = Lookout(small(2, safety={"link_gap": DT / 2})), DT / 2
    lookout.see([1.5, 1.5, 0, 0])
    plant = KinematicPlant(CAR, np.array([-2 + CAR.radius + 0.005, 0, 0, 0]))
    for _ in range(30):
        pulses = (share * FASTER for share in (1, 0.5, 0.25, 0.1, 0.05))
        if (
            pulse := next(
                (p for p in pulses if not lookout.objects(plant.state, p, before=COAST)), None
            )
        ) is None:
            break
        moving = CAR.step(plant.state, pulse)
        plant.state = CAR.advance(plant.state, pulse, DT - late_s)
        plant.state = CAR.advance(plant.state, CAR.brake(moving), DT + late_s)
        plant.command(COAST, CAR.stopped(moving))
        plant.advance(1.0)
    assert -2 + CAR.radius <= plant.state[0] < -2 + CAR.radius + 0.005


DIRECTED = [test for name, test in globals().items() if name.startswith("test_")]
RULES = {
    "the cell": (SafetyFilter, "_leaves_its_bounds", "return because(Reason.LEAVES_CELL)", "pass"),
    "the limits": (
        SafetyFilter,
        "_leaves_its_bounds",
        "return because(Reason.OVER_LIMITS)",
        "pass",
    ),
    "the limits on overrun": (sweep, "_excess", "beyond[given:]", "beyond[given:-1]"),
    "the speed that is left": (
        SafetyFilter,
        "_leaves_its_bounds",
        "because(Reason.TOO_ABRUPT) if",
        "None if",
    ),
    "the arena": (SafetyFilter, "_meets_anything", "return because(Reason.MEETS_WALL)", "pass"),
    "our overrun": (SafetyFilter, "_leaves_its_bounds", "[END:]", "[END : END + 1]"),
    "the row before": (sweep.Sweep, "row", "*before, inputs", "before[0], *[inputs] * 3"),
    "each row's own cell": (
        SafetyFilter,
        "_clear_rows",
        "cells.limits(0.0)",
        "cells.limits(0.0)[::-1]",
    ),
    "our dead reckoning": (SafetyFilter, "_blocked", "+ swept.error_m", ""),
    "never seen": (SafetyFilter, "_meets_another", "world.never_seen()", "()"),
    "the others": (SafetyFilter, "_meets_another", "if not tracks:", "if True:"),
    "they drive for our lead": (SafetyFilter, "_ahead_s", "order.lead_s +", ""),
    "and for all our rows": (SafetyFilter, "_ahead_s", "(row + 1) *", ""),
    "their drift": (SafetyFilter, "_meets_another", "bodies.drift_m(tracks, sets.stops_m)", "0"),
    "no closer": (
        SafetyFilter,
        "_blocked",
        "is_leaving = along.max(axis=0) <= along[START] + self._still_m",
        "is_leaving = furthest < 1e9; swept = swept._replace(starts=swept.points)",
    ),
    "nor by late commands": (
        SafetyFilter,
        "_blocked",
        "np.maximum(nearest,",
        "np.maximum(nearest + 1e-3,",
    ),
    "only onto clear ground": (SafetyFilter, "_blocked", "if spare_m is not None:", "if False:"),
    "a lease ends at its wall": (
        filter_module,
        "_begins_beyond",
        "leased - world",
        "seen[:, 0] - world",
    ),
    "a wall may pass over": (filter_module, "_begins_beyond", "np.minimum(ends, seen)", "ends"),
    "a row that is begun": (
        filter_module,
        "_begins_beyond",
        "side.shares * np",
        "(side.shares == 1) * np",
    ),
    "the first half of our row": (
        SafetyFilter,
        "_is_walled_off",
        "half is not None and",
        "True or",
    ),
    "the second half": (
        SafetyFilter,
        "_is_walled_off",
        "self._blocked(late,",
        "0 and self._blocked(late,",
    ),
    "a sighting's age": (World, "sets", "self.ages.item(track) +", ""),
    "their dead reckoning": (World, "sets", "self.errors_m.get(track, 0.0)", "0.0"),
    "a restart from rest": (World, "sets", "+ restart.span_m", ""),
    "blind driving": (Tracks, "_stop_of", "seen_at + self._blind_s", "seen_at"),
    "driving before it was missed": (Tracks, "_stop_of", "began - seen_at +", ""),
    "unseen is not blind": (Tracks, "update", "frame.missing.get(agent)", "(ages[agent], 0)"),
    "our error in the cell": (SafetyFilter, "_leaves_its_bounds", "+ error_m", ""),
    "a word must be newer": (Tracks, "update", "word.asked_at >= self._stale[agent].since", "1"),
    "a sighting has moved": (Tracks, "_stale_of", "or old.state != new.state", ""),
    "time has gone missing": (Tracks, "_stale_of", "if is_same else new", ""),
    "long gaps count": (Tracks, "_stop_of", "and began - known.until <= GLIMPSE_S", ""),
    "short ones if it was not long blind": (Tracks, "_stop_of", "= known.is_wary and", "="),
    "no start on a glimpse": (Blindness, "watch", "|= gap_s > LONG_BLIND_S", "|= 0"),
    "nor on two": (Blindness, "watch", "self._seen_since = seen_at", "self._seen_since = 1"),
    "lost cars are near": (World, "near", "if self.lost:", "if False:"),
}


IN_C = {
    "the cell": ("return LEAVES_CELL;", ";"),
    "the limits": ("return OVER_LIMITS;", ";"),
    "the speed that is left": ("? TOO_ABRUPT : PASSES", "? PASSES : PASSES"),
    "the arena": ("NULL, 1)) return MEETS_WALL;", "NULL, 1));"),
    "our overrun": ("(SAMPLES - END) * swept", "swept"),
    "the row before": (
        "put(next_inputs, inputs, nu);",
        "put(put(put(next_inputs - 2 * nu, inputs, nu), inputs, nu), inputs, nu);",
    ),
    "each row's own cell": ("cell = row * planes", "cell = (rows - 1 - row) * planes"),
    "our dead reckoning": ("filter->core_m + swept->error_m", "filter->core_m"),
    "never seen": ("return NEVER_SEEN;", ";"),
    "the others": ("i < near && !is_roomy", "0"),
    "they drive for our lead": ("= lead_s + (row", "= (row"),
    "and for all our rows": ("(row + 1) * kind->dt", "kind->dt"),
    "their drift": ("kind->core_m, drift_m)", "kind->core_m, 0)"),
    "no closer": (
        "furthest_along(swept->on_time, 2 * SAMPLES, direction) <= present + still_m;",
        "1; furthest = -INFINITY;",
    ),
    "nor by late commands": ("most(nearest,", "most(nearest + 1e-3,"),
    "only onto clear ground": ("if (spare_m)", "if (0)"),
    "a lease ends at its wall": ("most(leased -", "most(seen -"),
    "a wall may pass over": ("least(ends[i], seen)", "ends[i]"),
    "a row that is begun": ("planes[i].share * least", "(planes[i].share == 1) * least"),
    "the first half of our row": (
        "&& is_kept_off(filter, index, track, &early, half_s, direction, spare_m, 0)",
        "",
    ),
    "the second half": (
        "is_kept_off(filter, index, track, &late, ahead_s, direction, spare_m, 0) &&",
        "",
    ),
    "a sighting's age": ("track->age_s + ahead_s", "ahead_s"),
    "their dead reckoning": ("track->doubt.error_m + extra_m", "extra_m"),
    "a restart from rest": ("+ restart_m", ""),
    "our error in the cell": ("excess + swept->error_m", "excess"),
    "lost cars are near": ("!doubt.is_lost &&", ""),
}
"""The rules that the compiled tick has for itself. It shares the others with the one in numpy."""


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_is_needed(rule, twin, monkeypatch):
    if twin == "compiled" and rule in IN_C:
        mutate_compiled(monkeypatch, *IN_C[rule])
    else:
        mutate(monkeypatch, *RULES[rule])
    if RULES[rule][0] is sweep:  # The rule is built into a kernel, of which no other test may know.
        monkeypatch.setattr(sweep, "_row_kernel", functools.cache(sweep._row_kernel.__wrapped__))
    with pytest.raises(AssertionError):
        for test in DIRECTED:
            test()


@pytest.mark.parametrize("seed", range(12))
def test_two_drivers_who_aim_at_each_other_never_let_their_footprints_meet(seed):
    """Each has its own phase, sees the other late, and at times lets its command overrun."""
    rng, lookouts, step_s = np.random.default_rng(seed), (Lookout(), Lookout()), DT / 4
    states = [np.array([x, *rng.uniform(-1, 1, 2), rng.uniform(0, 2)]) for x in (-1.2, 1.2)]
    states[1][2] += np.pi
    history, orders, phases = [states], [(COAST, 0), (COAST, 0)], rng.integers(4, size=2)
    least, refusals = np.inf, 0
    for step in range(400):
        for me, state in enumerate(states):
            if step % 4 != phases[me] or rng.random() < 0.1:
                continue
            age = min(rng.choice([0, 2, 12]), step)
            other = history[step - age][1 - me]
            bearing = np.angle(complex(*(other - state)[:2]) * np.exp(-1j * state[2]))
            wish = [bearing + rng.normal(0, 0.2), (2 - state[3]) / DT]
            inputs = np.clip(wish, CAR.input_low, CAR.input_high)
            refused = lookouts[me].see(other, age * step_s).objects(state, inputs, lead=0.0)
            orders[me], refusals = (inputs, 0 if refused else step + 5), refusals + bool(refused)
        states = [
            CAR.advance(state, inputs if step < until else CAR.brake(state), step_s)
            for state, (inputs, until) in zip(states, orders, strict=True)
        ]
        history.append(states)
        least = min(least, shapely.distance(*(shapely.LineString([s[:2], tip(s)]) for s in states)))
    assert refusals and APART_M <= least < 0.3


def test_the_margin_between_ticks_covers_two_cars_that_pass_at_full_speed():
    body = margins_for(SCENARIO, CAR).body_m
    for steer, side in itertools.product(np.linspace(-0.349, 0.349, 5), np.linspace(0.05, 0.2, 60)):
        starts = np.array([[-DT, 0, 0, 2.0], [DT, side, np.pi, 2.0]])
        apart = [
            np.hypot(*np.subtract(*(CAR.advance(s, np.array([steer, 0]), t)[:2] for s in starts)))
            for t in np.linspace(0, DT, 9)
        ]
        assert min(apart[0], apart[-1]) < 2 * body or min(apart) >= APART_M


@pytest.mark.parametrize("speed", [2.0, 0.7, -0.5])
@pytest.mark.parametrize("late_s", [0.0, GAP])
def test_an_order_that_no_other_follows_ends_at_rest_where_the_filter_expected(speed, late_s):
    state = np.array([0, 0, 0, speed])
    cleared = Lookout().see().word(state, [COAST, COAST])
    steps = order_steps(CAR, state, cleared)
    assert np.allclose(steps, steps_of(CAR, state, [COAST, COAST])[: len(steps)])
    path = played_out(CAR, KinematicPlant(CAR, state), steps, late_s)
    expected = abs(tip(CAR.advance(state, COAST, 2 * DT + late_s))[0])
    assert expected - 0.005 < abs(path[-1, 0]) <= np.abs(cleared.ground.points[:, 0]).max()


@pytest.mark.parametrize("seed", range(25))
def test_an_agent_that_stalls_at_random_never_hits_a_standing_car(seed):
    """Its ticks begin late and its orders arrive late, as on a computer that is overloaded."""
    rng, lookout, guardian = np.random.default_rng(seed), Lookout().see(np.zeros(4)), Guardian(DT)
    plant = KinematicPlant(CAR, np.array([-0.9, rng.uniform(0.15, 0.3), 0, 1.6]))
    book, predictor, now, least = OrderBook(1, 4, DT), Predictor(CAR, GAP, 0.2), 0.0, np.inf

    def wait(seconds):
        nonlocal now, least
        for _ in range(round(seconds / 0.001)):
            if now >= guardian.next_at and (step := guardian.command(now)):
                plant.command(*step[:2])
            plant.advance(0.001)
            now, least = now + 0.001, min(least, np.hypot(*plant.state[:2]))

    for tick in range(40):
        at = (now // DT + 1) * DT
        start = predictor.forecast(plant.state, now, book.timeline, at)
        swerving = start.state[0] > -0.65
        inputs = np.array([-0.349 * swerving, np.clip((1.6 - start.state[3]) / DT / 2, -3, 3)])
        candidate = Candidate(np.array([inputs, inputs]), start, at - now)
        word = lookout.check(candidate, walls_at(99, 99))
        steps = order_steps(CAR, start.state, None if isinstance(word, str) else word)
        order = book.issue(steps, at, now - GAP, at)
        wait(rng.choice([0.001, 0.015, 0.04, 0.07]) * (tick > 0))
        guardian.accept(order, now)
        if rng.random() < 0.7:
            book.hear(guardian.report(now))
        wait(DT - now % DT + rng.choice([0.001, 0.02]))
    assert least > APART_M
