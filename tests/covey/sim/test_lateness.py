"""Late ticks, orders, reports and commands. `Run` also plays each order as if it were the last."""

import contextlib
import functools
import math

import numpy as np
import pytest

from covey.agent.control import sweep
from covey.agent.control.tracker.controller import TrackingController
from covey.agent.guardian.guardian import Guardian
from covey.agent.world.estimate import OwnEstimate
from covey.agent.world.tracks import Tracks
from covey.hardware.emulators.staging import with_tyres
from covey.protocol.wire.messages import Absence, SetAbsences
from covey.scenario.loading import find_scenario
from covey.sim.faults.radio import LossyRadio
from covey.sim.harness.recording import Recording
from covey.sim.harness.trial import run_trial
from scripts.campaign import campaign_case
from tests.hardware.estimation.turtlebot import Turtlebot
from tests.mutants import mutate, mutate_compiled
from tests.orders import told
from tests.support import ROOT, Run, covey, referee, slow_case, small

pytestmark = pytest.mark.usefixtures("reused_solvers")

LATE = {"delay": 0.07, "jitter": 0.07, "loss": 0.1}
RADIO = {"kind": "radio", "agent": "a0", "loss": 0.6, "delay": 0.05}


def file(name):
    return ROOT / f"tests/fixtures/faults/{name}.toml"


def case(name, **changes):
    return find_scenario(file(name), {key.replace("__", "."): v for key, v in changes.items()})


def drone(*faults, **changes):
    """One that hugs the walls, with ticks of 0.1 s."""
    return case("late_drone", faults=[{"agent": "a0", "at": 0.5} | f for f in faults], **changes)


def kinds(run):
    return {violation.kind for violation in run.violations}


@pytest.mark.parametrize("name", ["late_drone", *map(slow_case, ["late_cars", "late_speed"])])
def test_late_ticks_bring_no_contact_and_pass_no_limit(name):
    run = Run(case(name))
    assert run.violations == []
    assert sum(tick.missed for tick in run.records("/tick")) > 3
    assert run.speeds(2.0, 5.0).mean() > 0.15


@pytest.mark.slow
@pytest.mark.parametrize("name", ["late_cars", "late_drone", "late_speed"])
def test_the_referee_agrees(name, tmp_path):
    assert covey("sim", file(name), "--fast", "--out", tmp_path).returncode == 0
    referee(tmp_path, "--instants", 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["orders", "reports"])
def test_nor_do_orders_and_reports_that_are_late_or_lost(kind, seed):
    run = Run(drone({"kind": kind} | LATE, seed=seed))
    assert run.violations == [] and run.speeds(2.0).mean() > 0.2


@pytest.mark.parametrize("gap", [0.01, 0.025, 0.05])
def test_nor_does_a_radio_that_keeps_within_the_declared_gap(gap):
    run = Run(drone(RADIO, safety__link_gap=gap, safety__tracking_margin=0.08))
    assert run.violations == [] and run.speeds(2.0).mean() > 0.2


def test_the_audit_sees_a_gap_that_was_not_declared_though_nothing_happens():
    assert kinds(Run(drone(RADIO | {"gap": 0.04}))) == {"order"}


ORDERS = {"kind": "orders", "delay": 0.18, "jitter": 0.1, "loss": 0.1}
RULES = {
    "the same past": (ORDERS, Guardian, "_follows", "== self._timeline.head", "is not None"),
    "in time": (ORDERS, Guardian, "_is_in_time", "max(now, after)", "after"),
    "the gap": (RADIO, sweep.Sweep, "__init__", "(vehicle, gap_s, lag_s)", "(vehicle, 0, lag_s)"),
}


@pytest.mark.parametrize("name", RULES)
def test_the_audit_sees_each_rule_that_is_taken_out(name, monkeypatch):
    fault, *rule = RULES[name]
    scenario = drone(fault, duration=20.0, safety__link_gap=0.025 * (fault is RADIO))
    assert Run(scenario).violations == []
    mutate(monkeypatch, *rule)
    assert "order" in kinds(Run(scenario, until_an_order_fails=True))


@pytest.mark.parametrize(
    ("name", "check", "words"),
    [("late_drone", "i < filter->walls", "touch a wall"), ("late_cars", "i < near", "hit a")],
)
def test_the_audit_does_not_trust_the_filter(name, check, words, monkeypatch):
    track = TrackingController.track

    def flat_out(controller, state, *rest):
        inputs = np.array([[0.0, 1.0] if state[3] < 0.3 else [0.0, 0.0]] * 2)
        return (prediction := track(controller, state, *rest)) and prediction._replace(
            inputs=inputs
        )

    monkeypatch.setattr(TrackingController, "track", flat_out)
    monkeypatch.setattr(TrackingController, "has_strayed", lambda *_: False)
    mutate_compiled(monkeypatch, "objection = leaves_its", "objection = 0 * leaves_its")
    inwards = {f"agents__{i}__heading": math.pi + i * math.tau / 3 for i in range(3)}
    scenario = case(name, faults=[], duration=4.0, **inwards if name == "late_cars" else {})
    assert Run(scenario).violations == []
    mutate_compiled(monkeypatch, check, "0")
    first = Run(scenario).violations[0]
    assert first.kind == "order" and words in first.text


def test_a_standing_car_whose_two_rows_are_refused_still_gets_an_order():
    faults = [{"kind": "orders", "agent": f"a{index}", "loss": 0.3} for index in range(3)]
    assert Run(case("late_cars", faults=faults, seed=1, duration=6.0)).violations == []


@pytest.mark.slow
def test_a_car_that_coasts_between_late_orders_stays_on_the_ground_that_was_checked():
    late = {"kind": "orders", "agent": "a0", "delay": 0.14, "jitter": 0.03, "loss": 0.15}
    lone = [{"name": "a0", "vehicle": "car", "start": [0.49, 0.0], "heading": 1.571}]
    for seed in range(4):
        changes = {"faults": [RADIO, late], "agents": lone, "safety__link_gap": 0.025}
        assert Run(case("late_speed", seed=seed, duration=12.0, **changes)).violations == []


def test_a_robot_is_not_called_frozen_for_orders_that_it_never_got():
    bot = Turtlebot()
    assert bot.drive(1.0) is None
    played = bot._timeline
    guessed = told(played, bot.time, [0.0, 0.0], [0.0, 0.0, 0.0, 0.2])
    for timeline in [guessed._replace(settled_until=bot.time)] * 8 + [played] * 8:
        bot.view.commanded(0, timeline)
        bot.time += 0.05
        bot._publish()
        assert bot.view.trouble(bot.time) is None


def test_orders_are_audited_when_commands_take_over_a_tick_to_act():
    slow = {"hardware.command_delay": 0.12, "rig": {"command_delay": 0.12}, "duration": 3.0}
    fleet = find_scenario("turtlebots", slow)
    run = Run(with_tyres(fleet.model_copy(update={"agents": fleet.agents[:1]})))
    assert run.violations == [] and run.speeds(2.0).max() > 0.1


def test_the_audit_plays_every_order():
    run = Recording(drone(duration=2.0))
    with contextlib.closing(run.driver):
        while run.driver.step():
            pass
    assert run.audit.orders >= 20


def test_a_faulty_radio_keeps_no_command_waiting_for_longer_than_the_gap():
    radio, waits = LossyRadio(drone(RADIO | {"loss": 0.7, "delay": 0.01}), 0), []
    for start in np.arange(300) * 0.1:
        sends = start + np.arange(3) * 0.01 / 3
        delays = [radio.delay(now, 1.0) for now in sends]
        waits.append(
            min(t + d for t, d in zip(sends, delays, strict=True) if d is not None) - start
        )
    assert 0.009 < max(waits) <= 0.01 + 1e-9 and np.mean(waits) > 0.003


def test_one_missed_order_does_not_cost_a_stop():
    def speeds(*faults):
        return Run(small(1, duration=2.5, faults=faults)).speeds(1.8)

    def lost(ticks):
        return {"kind": "orders", "agent": "a", "loss": 1, "at": 2.0, "until": 2.0 + ticks * 0.033}

    usual = speeds()
    assert usual.min() > 0.5
    assert np.abs(speeds(lost(1)) - usual).max() < 0.01 < 0.08 < (usual - speeds(lost(3))).max()


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "orders", "delay": 0.5},
        {"kind": "orders", "loss": 1},
        {"kind": "reports", "loss": 1},
        {"kind": "overload", "delay": 0.9},
    ],
    ids=["late orders", "lost orders", "lost reports", "overload"],
)
def test_driving_starts_again_by_itself_once_the_lateness_ends(fault):
    run = Run(drone(fault | {"at": 2.0, "until": 12.0}, duration=18.0))
    assert run.violations == []
    assert run.speeds(6.0, 12.0).mean() < 0.05 and run.speeds(16.0).mean() > 0.3


def test_an_overloaded_computer_is_named_and_no_clock_is_blamed():
    def parked(fault):
        return [event.text for event in Run(drone(fault, duration=4.0)).events("parked")]

    held_up = parked({"kind": "freeze", "at": 2.0, "until": 2.85})
    assert held_up == ["it was held up for 0.8 s, as on an overloaded computer"]
    assert parked({"kind": "clock", "at": 2.0, "offset": 0.8}) == ["its clock has jumped"]


def test_no_order_drives_for_longer_after_its_pose_than_peers_reckon(monkeypatch):
    def longest_s():
        """From losing its pose until the vehicle begins to slow down."""
        late, hidden = {"kind": "orders", "delay": 0.13}, {"kind": "lost_pose", "at": 4.01}
        run = Run(drone(late, hidden, duration=5.5))
        driven = [tick.time for tick in run.records("/tick") if tick.mode == "driving"]
        return max(driven) + 0.1 - 4.0

    assert 0.2 < longest_s() <= 0.45
    mutate(monkeypatch, OwnEstimate, "update", "self._blind_s - start", "9.0 - start")
    assert longest_s() > 0.45


@pytest.mark.parametrize("model", ["bicycle", slow_case("unicycle")])
def test_an_emulated_vehicle_is_safe_and_never_blamed_when_its_orders_are_refused(model):
    faults = [
        {"kind": "orders", "agent": "a", "loss": 0.15, "delay": 0.02, "jitter": 0.02},
        {"kind": "reports", "agent": "a", "loss": 0.15, "delay": 0.01, "jitter": 0.01},
        {"kind": "radio", "agent": "a", "loss": 0.5, "delay": 0.008},
    ]
    vehicles = {"car": {"model": model, "speed": [-0.2, 0.6], "accel": [-1.5, 1.5]}}
    run = Run(with_tyres(small(1, duration=6.0, vehicles=vehicles, faults=faults)))
    assert run.violations == [] and sum(tick.missed for tick in run.records("/tick")) > 30
    assert not [event for event in run.events("status") if "armed" in event.text]
    assert run.speeds(1.0).mean() > 0.2


def with_a_holder(fault):
    return Run(case("slow_holder", duration=18.0, faults=[{"agent": "a0"} | fault]))


@functools.cache
def cost_with_a_dead_holder():
    return with_a_holder({"kind": "kill", "at": 0.1}).cost(15.0)


@pytest.mark.parametrize(
    "fault",
    [{"kind": "slow_planner", "delay": 3.0}, {"kind": "orders", "delay": 0.5}],
    ids=["late plans", "late orders"],
)
@pytest.mark.slow
def test_the_others_take_the_work_of_an_agent_that_is_always_late(fault):
    slow = with_a_holder(fault)
    assert slow.violations == [] and slow.cost(15.0) < 1.05 * cost_with_a_dead_holder()
    said = [event.text for event in slow.events("status", "a0")][
        -2:
    ]  # At rest, a late plan serves.
    assert any("late" in status or "in time" in status for status in said)


@pytest.mark.parametrize("heard", [(True, False), (False,)], ids=["both", "only the undo"])
@pytest.mark.slow
def test_a_vehicle_whose_absence_is_undone_counts_as_never_seen(heard, monkeypatch):
    def run():
        words = [(6.0 if absent else 9.0, Absence(1, 2 - absent, absent)) for absent in heard]

        def operate(fleet):
            if words and fleet.time() >= words[0][0]:
                fleet.instruct(SetAbsences(entries=(words.pop(0)[1],)))

        return Run(case("absent_undo"), operate)

    mended = run()
    assert mended.violations == [] and mended.speeds(10.0)[:, 0].max() < 0.01
    assert any("a1 has never been seen" in event.text for event in mended.events("status"))
    monkeypatch.setattr(Tracks, "_forget_absent", lambda *_: None)
    assert "collision" in kinds(run())


@pytest.mark.slow
def test_a_car_on_tyres_that_swerves_during_a_long_lead_stays_on_the_ground_that_was_checked():
    assert run_trial(*campaign_case(405), judge_cost=False).violations == []
