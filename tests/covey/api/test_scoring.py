"""The verdict on anyone's tracks."""

import numpy as np
import pytest

import covey
from tests.covey.buildings import building, peak, two_rooms
from tests.support import tables

PAIR = [((0.5, 0.5), 0.0), ((1.5, 0.5), 0.0)]


def rooms(**changes):
    return building(two_rooms(), [peak(1.5, 1.5)], PAIR, **changes)


def test_a_run_of_coveys_own_gets_the_same_verdict_at_any_rate(tmp_path):
    result = covey.run(tables(), fast=True, out=tmp_path, report=False)
    verdict = covey.score(result.scenario, result.times, result.positions)
    assert verdict.safe and verdict.least_gap == pytest.approx(result.summary["least_gap"])
    assert verdict.cost_over_ideal == pytest.approx(result.cost_over_ideal, rel=1e-4)
    uneven = [*range(40), *range(40, len(result.times), 2), len(result.times) - 1]
    thinned = covey.score(
        result.scenario, result.times[np.unique(uneven)], result.positions[np.unique(uneven)]
    )
    assert thinned.cost == pytest.approx(verdict.cost, rel=0.02)


@pytest.mark.parametrize(
    ("seconds", "end", "violation"),
    [(9, [2.5, 0.5], "a hits b"), (9, [3.5, 2.6], "a touches a wall"), (1, [0.5, 2], "speed")],
)
def test_what_happens_between_two_samples_counts(seconds, end, violation):
    verdict = covey.score(rooms(), [0, seconds], [[[0.5, 0.5], [1.5, 0.5]], [end, [1.5, 0.5]]])
    assert not verdict.safe and [violation in each for each in verdict.violations] == [True]


def test_times_that_do_not_fit_the_scenario_get_a_warning():
    standing = [[[0.5, 0.5], [1.5, 0.5]]] * 2
    assert [len(covey.score(rooms(), [0, end], standing).warnings) for end in (20, 20_000)] == [
        0,
        1,
    ]


def test_moving_into_a_person_is_unsafe_and_being_walked_into_is_not(tmp_path):
    (file := tmp_path / "people.csv").write_text("t,id,x,y\n0,p,0.5,2\n2,p,0.5,2\n4,p,0.5,0.5\n")
    scenario, times = rooms(people={"file": str(file), "radius": 0.2, "speed": 1.0}), [0, 2, 4]
    standing = np.tile([[0.5, 0.5], [1.5, 0.5]], (3, 1, 1))
    assert covey.score(scenario, times, standing).safe
    standing[1:, 0, 1] = 2.0
    assert "person" in covey.score(scenario, times, standing).violations[0]
    through = [[[0.5, 2.8], [1.5, 0.5]], [[0.5, 1.2], [1.5, 0.5]]]  # While p is there, unsampled.
    assert "person" in covey.score(scenario, [-3, 5], through).violations[0]


@pytest.mark.parametrize(
    ("times", "positions", "cause"),
    [
        ([0, 1], np.ones((2, 3, 2)), r"\(2, 2, 2\)"),
        ([1, 1], np.ones((2, 2, 2)), "must rise"),
        ([0, 1.8e9], np.ones((2, 2, 2)), "seconds from the start"),
        ([0], np.full((1, 2, 2), np.nan), "sample 0"),
        ([], [], "one for each sample"),
        ([0], "here", "numbers"),
    ],
)
def test_tracks_that_cannot_be_judged_are_refused(times, positions, cause):
    with pytest.raises(covey.InputError, match=cause):
        covey.score(rooms(), times, positions)
