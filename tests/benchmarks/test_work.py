"""Bounds on counts of work, which unlike times are the same on a fast computer and a slow one."""

import cProfile
from collections import Counter
from unittest import mock

import pytest

from benchmarks import fleets
from covey.agent.planning import Planner
from covey.scenario.loading import find_scenario

pytestmark = pytest.mark.slow


def work(scenario, since, until):
    """What one agent does in a round, on average. `calls` are those of any Python function."""
    meter, solve, totals = fleets.Meter(scenario), Planner.solve, Counter()
    meter.run_until(since)
    meter.totals.clear()

    def solving(planner, job):
        result = solve(planner, job)
        totals.update(solves=1, iterations=result.iterations, steps=result.work)
        return result

    with mock.patch.object(Planner, "solve", solving), cProfile.Profile() as profile:
        meter.run_until(until)
    totals["calls"] = sum(entry.callcount for entry in profile.getstats())
    totals["bytes"] = meter.totals["bytes"]
    assert meter.share("driving", "ticks") >= fleets.DRIVING_MIN  # To stand still is cheap.
    return {key: total / meter.totals["rounds"] for key, total in totals.items()}


def test_a_round_on_the_circle_takes_bounded_work():
    done = work(find_scenario("circle"), 1.0, 5.0)
    assert 0 < done["solves"] < 1.1 and done["iterations"] < 13 and done["steps"] < 800
    assert done["calls"] < 18_000 and done["bytes"] < 28_000


def test_an_agents_work_does_not_grow_with_its_fleet():
    """Work for each other agent would grow 2.3 times."""
    small, large = (work(fleets.lattice(agents, 2.0), 0.3, 0.96) for agents in (16, 36))
    for count in small:
        assert 0 < large[count] < 1.5 * small[count], count
