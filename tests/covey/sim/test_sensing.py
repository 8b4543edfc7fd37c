"""A demand that no agent is told."""

import numpy as np
import pandas as pd
import pytest

import covey
from covey.agent.core.effects import Effects
from covey.agent.core.sensing import Sensing
from covey.cli import main
from covey.coordinator.learning.atlas import Atlas
from covey.protocol.wire.codec import encode
from covey.protocol.wire.messages import Identity, Samples, pack
from scripts import hidden
from tests.covey.buildings import box, building, peak, two_rooms
from tests.support import ROOT, Run, referee, slow_case

PAIR = [((0.5, 0.5), 0.0), ((1.2, 0.5), 0.0)]
SENSOR = """
import math

class Sensor:
    def __init__(self, name, x):
        self.name, self.x = name, x

    def read(self, position, time):
        if self.name == "b":
            raise OSError("the cable is out")
        return 5 * math.exp(-math.dist(position, (self.x, 3)) ** 2 / 0.5)
"""


def room(density=None, kind="robot", starts=PAIR, arena=None, **changes):
    tables = {"sensing": {"noise": 0.1, "revisit": 0.0}, "duration": 36.0} | changes
    arena, density = (
        arena or {"vertices": box(0, 0, 4, 4)},
        [peak(3, 3)] if density is None else density,
    )
    return building(arena, density, starts, kind, tracker={"dt": 0.1, "horizon": 10}, **tables)


def last_peaks(run, agent="a"):
    return np.array(run.records("/estimate", agent)[-1].peaks)


def test_the_peak_is_found_and_the_result_holds_the_samples_and_the_estimate(tmp_path):
    result = covey.run(
        covey.load(room(), {"arena.origin": {"latitude": 0.0, "longitude": 0.0}}),
        fast=True,
        out=tmp_path / "run",
    )
    assert result.safe and not result.warnings and result.cost_over_ideal < 1.15
    assert result.summary["notes"][0].startswith("The demand was found after")
    _, x, y, value = result.samples["a"].T
    errors = value - np.exp(-((x - 3) ** 2 + (y - 3) ** 2) / 0.5)
    assert np.nanstd(errors) == pytest.approx(0.1, rel=0.2)
    assert result.estimate([[3, 3], [1, 1]]) == pytest.approx([1, 0], abs=0.15)
    assert not result.estimate([[3, 3]], time=1.0).any()

    assert main(["report", str(result.folder), "--export", "csv"]) == 0
    samples, field = (pd.read_csv(result.folder / f"{n}.csv") for n in ("samples", "estimate"))
    assert samples.query("agent == 'a'").x.to_numpy() == pytest.approx(x, abs=1e-6)
    top = field.loc[field.value.idxmax()]
    assert (top.x, top.y, top.value) == pytest.approx((3, 3, 1), abs=0.2)
    assert (top.lon, top.lat) == pytest.approx((top.x / 111_319, top.y / 110_574), rel=1e-3)


@pytest.mark.parametrize("kind", [slow_case("robot"), slow_case("car"), slow_case("drone")])
def test_every_vehicle_finds_a_peak_in_the_next_room(kind):
    run = Run(room([peak(5.2, 0.8)], kind, arena=two_rooms(door=0.9), duration=70.0))
    assert last_peaks(run)[:, :4] == pytest.approx(np.array([[1, 0.5, 5.2, 0.8]]), abs=0.15)
    assert np.linalg.norm(run.trace.positions[-1] - [5.2, 0.8], axis=1).max() < 0.8
    assert not run.violations


@pytest.mark.slow
def test_drones_find_a_peak_in_three_dimensions():
    arena = {"vertices": box(0, 0, 4, 4), "height": [0, 2]}
    starts = [((0.5, 0.5, 0.5), 0.0), ((1.2, 0.5, 0.5), 0.0)]
    run = Run(room([peak(3, 3, 1.3)], "drone", starts, arena, duration=70.0))
    assert last_peaks(run)[:, 2:5] == pytest.approx(np.array([[3, 3, 1.3]]), abs=0.15)


def test_no_agent_knows_where_a_narrow_peak_hides_until_one_comes_near():
    places = (3.5, 3.5), (0.5, 3.5)
    one, other = (room([peak(*place, sigma=0.25)], duration=25.0) for place in places)
    assert one.fingerprint() == other.fingerprint()
    first, second = (Run(each).trace.positions for each in (one, other))
    near = (np.linalg.norm(first[:, :, None] - places, axis=3) < 1.0).any(axis=(1, 2)).argmax()
    assert near > 20 and np.array_equal(first[:near], second[:near])
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("seed", range(5))
def test_rows_in_any_order_and_any_number_of_times_give_one_atlas(seed):
    rng, scenario = np.random.default_rng(seed), room()
    writers, said = [Atlas(scenario), Atlas(scenario)], []
    for step in range(200):
        atlas = writers[sender := step % 2]
        said.append(atlas.table[atlas.add(sender, step // 2, rng.uniform(0, 1, 2), step, 0)].copy())
    once, often = Atlas(scenario), Atlas(scenario)
    for row in said:
        once.merge(row)
    for number in rng.permutation(3 * len(said)):
        often.merge(said[number % len(said)])
    assert np.array_equal(once.rows(), often.rows()) and len(once.rows()) == 25


def test_an_agent_that_restarts_gets_the_estimate_back_without_looking_again():
    faults = [{"kind": "restart", "agent": "b", "at": 30.0}, {"kind": "drop", "probability": 0.3}]
    run = Run(room(faults=faults))
    assert last_peaks(run, "b")[:, :4] == pytest.approx(np.array([[1, 0.5, 3, 3]]), abs=0.12)
    assert np.ptp(run.trace.positions[run.trace.times > 30], axis=0).max() < 0.6


def test_spikes_nan_and_silence_are_counted_and_spoil_nothing(tmp_path):
    faults = [
        {"kind": "sensor", "agent": "a", "spikes": 0.03, "nan": 0.1},
        {"kind": "sensor", "agent": "b", "silence": 1.0, "at": 2.0},
    ]
    result = covey.run(room(faults=faults, duration=60.0), fast=True, out=tmp_path / "run")
    first, second = result.warnings
    assert "were NaN" in first and "were spikes" in first and "its sensor has failed" in second
    assert result.cost_over_ideal < 1.15


@pytest.mark.parametrize(
    "fast", [True, pytest.param(False, marks=[pytest.mark.slow, pytest.mark.real_time])]
)
def test_a_class_of_the_user_s_is_the_sensor_where_there_is_no_truth(tmp_path, fast):
    (file := tmp_path / "sensor.py").write_text(SENSOR)
    sensor = {"source": f"{file}:Sensor", "parameters": {"x": 2.5}}
    scenario = room([], sensing={"noise": 0.2, "revisit": 0.0, "sensor": sensor}, duration=30.0)
    result = covey.run(scenario, fast=fast, out=tmp_path / "run")
    assert result.safe and result.cost_over_ideal is None
    assert any("the cable is out" in warning for warning in result.warnings)
    assert result.estimate([[2.5, 3]]) == pytest.approx([5], rel=0.3)
    for command, path in (("report", result.folder), ("check", result.folder / "scenario.toml")):
        assert main([command, str(path)]) == 0


@pytest.mark.slow
def test_a_sensor_that_hangs_does_not_stop_virtual_time(tmp_path):
    code = "import time\nclass Stuck:\n    def __init__(self, name): pass\n"
    (file := tmp_path / "stuck.py").write_text(code + "    def read(self, p, t): time.sleep(999)")
    scenario = room([], sensing={"noise": 1, "sensor": {"source": f"{file}:Stuck"}}, duration=3.0)
    said = " ".join(covey.run(scenario, fast=True, out=tmp_path / "run", report=False).warnings)
    assert "has not answered" in said and "learned nothing" in said


def test_a_right_forecast_is_kept_and_a_wrong_one_is_dropped():
    def learned(*forecast):
        sensing = {"noise": 0.1, "revisit": 0.0, "prior": [peak(*forecast)]}
        return Run(room(sensing=sensing)).records("/estimate", "a")[-1]

    right, wrong = learned(3, 3), learned(1, 3)
    assert right.forecast == pytest.approx(1, abs=0.1) and not right.peaks
    assert wrong.forecast < 0.1 and wrong.peaks[0][2:4] == pytest.approx([3, 3], abs=0.15)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"density": []}, "nothing to sample"),
        ({"sensing": {}}, "noise"),
        ({"planner": {"mode": "periodic"}}, "nonperiodic"),
        ({"sensing": {"noise": 1, "topic": "/level"}}, "must differ"),
    ],
)
def test_what_cannot_be_learned_is_refused(changes, cause):
    with pytest.raises(covey.InputError, match=cause):
        room(**changes)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["three", "drift", "lossy", "faint", "offsets"])
def test_random_demands(case):
    assert hidden.ratio(case, 1) < 1.15


@pytest.mark.slow
def test_a_peak_that_the_sweep_only_grazes_gets_a_close_look():
    assert hidden.ratio("three", 102) < 1.15


@pytest.mark.slow
def test_a_peak_that_appears_later_is_found_within_twice_revisit():
    run = Run(scenario := hidden.draw("later", 1))
    found = [r.time for r in run.records("/estimate", "a0") if len(r.peaks) == 2 and r.time > 60]
    assert found[0] < hidden.APPEARS_S + 2 * scenario.sensing.revisit
    assert (
        np.linalg.norm(last_peaks(run, "a0")[:, 2:4] - scenario.density[1].mean, axis=1).min()
        < 0.15
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bound"), [("bloom", 1.15), (ROOT / "tests/fixtures/scenarios/hidden_peak.toml", 1.3)]
)
def test_the_referee_agrees(tmp_path, name, bound):
    referee(covey.run(name, fast=True, out=tmp_path / "run").folder, "--max-ratio", bound)


def flooded(scenario, known, rounds):
    """An agent whose neighbour tells it 500 samples a round, and what it sends back each time."""
    rng, axes, sent = np.random.default_rng(0), scenario.arena.dimension, []
    agent, others = Sensing(scenario, Identity(b"12345678", 0, 1)), Atlas(scenario)
    told = {"fleet": b"12345678", "sender": 1, "incarnation": 1, "known": known, "time": 0.0}
    told |= {"peaks": b"", "level": 0.0, "forecast": 1.0, "free_at": None}
    for time in range(rounds):
        cells = [others.add(1, time, place, 0.0, 0.0) for place in rng.uniform(0, 4, (500, axes))]
        agent.hear(Samples(rows=pack(others.table[cells]), **told), time)
        agent.share([1], time, out := Effects())
        sent.append(out.messages[0].message)
    return agent, sent


def test_what_an_agent_keeps_and_sends_is_bounded_however_much_its_neighbours_tell_it():
    agent, sent = flooded(room(sensing={"noise": 0.1, "length": 0.01}), known=4096, rounds=40)
    sizes = [len(encode(message)) for message in sent]
    assert 0 < min(sizes) <= max(sizes) < 3700  # 48 rows.
    assert len(agent.study(40.0, np.zeros(2), True, False).rows) <= 4096


def test_the_most_that_a_neighbour_is_told_at_once_fits_a_message():
    arena = {"vertices": box(0, 0, 4, 4), "height": [0, 4]}
    starts = [((1, 1, 1), 0), ((2, 1, 1), 0)]
    _, sent = flooded(room([peak(3, 3, 3)], "drone", starts, arena), known=0, rounds=8)
    assert all(len(encode(message)) < 60_000 for message in sent)
    assert len(sent[-1].rows) > 50_000
