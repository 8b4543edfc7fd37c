"""Bounds on counts of work, which unlike times are the same on a fast computer and a slow one."""

import cProfile
from collections import Counter
from unittest import mock

import pytest
from pydantic import BaseModel

from benchmarks import fleets
from covey.agent.core.agent import AgentCore
from covey.agent.planning import Planner
from covey.scenario.loading import find_scenario
from covey.sim import virtual
from tests.support import slow_case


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


@pytest.mark.slow
def test_a_round_on_the_circle_takes_bounded_work():
    done = work(find_scenario("circle"), 1.0, 5.0)
    assert 0 < done["solves"] < 1.1 and done["iterations"] < 13 and done["steps"] < 800
    assert done["calls"] < 12_200 and done["bytes"] < 22_500


@pytest.mark.slow
def test_an_agents_work_does_not_grow_with_its_fleet():
    """Work for each other agent would grow 2.3 times."""
    small, large = (work(fleets.lattice(agents, 2.0), 0.3, 0.96) for agents in (16, 36))
    for count in small:
        assert 0 < large[count] < 1.5 * small[count], count


def tick_work(scenario, since, until):
    """For each agent and tick: the calls within the core's entry points, and the frames sent."""
    fleet, totals = virtual.VirtualFleet(scenario, lambda *_: None, lambda *_: None), Counter()
    profiles = {name: cProfile.Profile() for name in ("tick", "communicate", "receive")}

    def counted(name, method):
        def run(*arguments):
            effects = profiles[name].runcall(method, *arguments)
            totals.update(
                {name: 1, "frames": sum(len(each.receivers or ()) for each in effects.messages)}
            )
            totals["driving"] += effects.ground is not None
            return effects

        return run

    while fleet.time() < since:
        fleet.step()
    with mock.patch.multiple(AgentCore, **{n: counted(n, getattr(AgentCore, n)) for n in profiles}):
        while fleet.time() < until:
            fleet.step()
    fleet.close()
    assert totals["driving"] == totals["tick"]
    calls = {name: profile.getstats() for name, profile in profiles.items()}
    done = {name: sum(entry.callcount for entry in entries) for name, entries in calls.items()}
    done["models"] = sum(
        e.callcount for e in calls["tick"] if e.code is BaseModel.__init__.__code__
    )
    return {
        key: total / totals["tick"] for key, total in (done | {"frames": totals["frames"]}).items()
    }


@pytest.mark.parametrize(
    ("name", "budget"),
    [
        ("circle", {"tick": 470, "communicate": 92, "receive": 114, "frames": 1.7}),
        slow_case("rooms", {"tick": 480, "communicate": 169, "receive": 105, "frames": 1.85}),
        slow_case("drones", {"tick": 480, "communicate": 101, "receive": 160, "frames": 1.65}),
    ],
)
def test_a_tick_keeps_within_its_budget(name, budget):
    """Each is about a tenth over today's count. Whoever raises one should measure real time too."""
    done = tick_work(find_scenario(name), 1.0, 3.0)
    assert done.pop("models") == 0
    assert {key: count for key, count in done.items() if not 0 < count < budget[key]} == {}
