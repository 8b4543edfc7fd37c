import dataclasses
import json
import subprocess
from pathlib import Path

import pytest

from benchmarks import fleets, integrals, planning, real_time, tracking
from benchmarks.matched import matched_planner
from benchmarks.recording import record
from benchmarks.stock_acados import StockTracker
from covey.agent.control.tracker.fallback import CasadiTracker
from covey.agent.planning import Planner
from covey.common.errors import RunError
from covey.coordinator.demand import build_density
from tests.support import small

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recording():
    return record(2.0)


@pytest.mark.long
@pytest.mark.real_time  # It may install packages, under the feet of any other test.
def test_the_script_prints_the_ratios_and_nothing_else():
    script = Path(__file__).parents[2] / "scripts" / "bench"
    done = subprocess.run([script, "--quick", "--json"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ratios = json.loads(done.stdout)
    assert list(ratios) == [
        "tick_over_solve",
        "stock_over_tick",
        "dompc_over_tick",
        "full_solve_over_solve",
        "whole_tick_over_solve",
        "opti_over_plan",
        "matched_opti_over_plan",
        "grid_over_moments",
        "agent64_over_agent4",
        "corners10_over_corners1",
    ]
    # These are times, which no shared computer can be held to. test_work.py bounds the work.
    assert all(ratio > 0 for ratio in ratios.values())


def test_a_tracker_with_another_answer_is_caught(recording):
    class Astray(CasadiTracker):
        def __init__(self, problem):
            super().__init__(problem, "")

        def solve(self, state, reference, planes, guess):
            return super().solve(state, reference + 0.01, planes, guess)

    _, stock, astray = tracking.measure(recording, {"stock": StockTracker, "dompc": Astray})
    assert stock.agrees and not astray.agrees


def test_a_whole_run_is_scored_by_the_referee_and_an_unsafe_one_gives_no_figure():
    score = real_time.simulate(small(2, duration=1.5), "--fast")
    assert score.cost_over_ideal >= 1 and score.missed_percent == 0 and score.cpu_s > 0
    shove = {"kind": "push", "agent": "a", "at": 0.1, "by": [-5.0, 0.0]}
    with pytest.raises(RunError):
        real_time.simulate(small(2, duration=1.5, faults=[shove]), "--fast")


def test_a_planner_that_does_not_plan_is_caught(recording, monkeypatch):
    def idle(self, job, targets, weights):
        return job.old.states, job.old.inputs

    monkeypatch.setattr(planning.OptiPlanner, "solve", idle)
    assert not planning.measure(recording, 10)[0].agrees


def test_moments_that_are_a_little_off_are_caught(recording, monkeypatch):
    exact = integrals.voronoi_cells
    monkeypatch.setattr(integrals, "voronoi_cells", lambda sites, *a: exact(sites + 1e-4, *a))
    assert not integrals.measure(recording, 3)[0].agrees


def test_the_scale_run_counts_the_votes_that_loss_costs(monkeypatch):
    monkeypatch.setattr(fleets, "BASE", 2)
    usual, base = fleets.scale(4, 1, 4)
    assert (usual.neighbours, base.neighbours) == (3, 1)
    # Each of three neighbours gets its own copy of each plan: two arrays of 180 points, in 0.33 s.
    assert 1 < usual.sent_bytes_per_s / (3 * 2 * 180 * 16 / 0.33) < 2
    monkeypatch.setattr(fleets, "LOSS", 0.7)
    heavy, _ = fleets.scale(4, 1, 4)
    assert heavy.lossy_commit_share < usual.lossy_commit_share <= 1
    assert heavy.sent_bytes_per_s == usual.sent_bytes_per_s > 0
    assert 0 < usual.planning_ms_per_s + usual.decoding_ms_per_s < usual.cpu_ms_per_s


def test_the_matched_peer_takes_the_same_iterations_from_the_same_start(recording):
    scenario = recording.scenario
    ours, peer = Planner(scenario, 0, build_density(scenario)), matched_planner(scenario)
    job = dataclasses.replace(recording.jobs[-1], explore=False, duals=None)
    job = dataclasses.replace(job, old=ours.solve(job).plan)
    warm = dataclasses.replace(job, duals=ours.solve(job).duals)
    assert warm.duals is not None
    for start in (job, warm):
        assert abs(peer.solve(start).iterations - ours.solve(start).iterations) <= 2
