"""Precedence: two agents that see the same ways come to answers that fit together."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import shapely

from covey.agent.planning.guidance.traffic import Traffic
from covey.agent.planning.job import Neighbour, PlanJob
from covey.agent.world.trajectory import Trajectory
from covey.coordinator.geometry.terrain import Terrain
from covey.scenario.floor import Floor

BERTH_M, STEPS = 0.4, 40
ROOMS = shapely.box(0, 0, 3, 3) | shapely.box(3, 1.2, 5, 1.8) | shapely.box(5, 0, 8, 3)
TERRAIN = Terrain(Floor(ROOMS), 0.16, 0.2)
PASSAGE = [(3.0, 1.5), (5.0, 1.5)]


def traffic(me, ways, is_stuck=False):
    """As agent `me` of two sees it. Each way runs from where a plan ends to its goal."""
    own, theirs = np.array(ways[me]), np.array(ways[1 - me])
    other = Neighbour(1 - me, theirs[0], BERTH_M, False, theirs, is_stuck, False)
    old = Trajectory(0, np.zeros((STEPS, 4)), np.zeros((STEPS, 2)), None)
    sites = np.tile([way[-1] for way in ways], (STEPS, 1, 1))
    job = PlanJob(old, SimpleNamespace(), sites, me, 0.0, agents=(0, 1), neighbours=(other,))
    return Traffic(job, TERRAIN, own[0]), own, other


@pytest.mark.parametrize(("west_m", "east_m"), [*itertools.product((0.5, 1.0, 2.0), repeat=2)])
def test_of_two_that_near_a_passage_from_both_ends_only_the_later_waits(west_m, east_m):
    eastwards = [(3 - west_m, 1.5), *PASSAGE, (7.5, 2.5)]
    westwards = [(5 + east_m, 1.5), *PASSAGE[::-1], (0.5, 0.5)]
    views = [traffic(me, [eastwards, westwards]) for me in (0, 1)]
    waits = [view.wait_m(own) for view, own, _ in views]
    later = int(west_m <= east_m)
    assert waits[1 - later] is None and waits[later] < max(west_m, east_m) - BERTH_M


def test_nobody_waits_where_ways_cross_in_the_open():
    ways = [(0.8, 0.8), (2.2, 2.2)], [(0.8, 2.2), (2.2, 0.8)]
    assert [view.wait_m(own) for view, own, _ in (traffic(0, ways), traffic(1, ways))] == [None] * 2


def test_two_that_meet_exchange_goals_unless_they_are_parting_already():
    meeting = [(3.8, 1.5), (7.0, 1.5)], [(4.3, 1.5), (1.0, 1.5)]
    move = traffic(0, meeting)[0].exchange(0, [TERRAIN] * 2, 0.5)
    assert move.agents == (0, 1) and np.frombuffer(move.places)[:4].tolist() == [1, 1.5, 7, 1.5]
    parting = [(3.8, 1.5), (1.0, 1.5)], [(4.3, 1.5), (7.0, 1.5)]
    assert traffic(0, parting)[0].exchange(0, [TERRAIN] * 2, 0.5) is None


def test_one_gives_way_on_its_own_side_and_until_the_other_has_passed():
    ours, theirs = [(3.8, 1.5), (7.0, 1.5)], [(4.3, 1.5), (1.0, 1.5)]
    view, _, other = traffic(0, [ours, theirs], is_stuck=True)
    assert [each.agent for each in view.held_up()] == [1]
    pose = view.yield_pose(other, 0.05)
    assert 2 < pose.place[0] < 3 and abs(pose.place[1] - 1.5) > BERTH_M
    assert view.is_needed(pose)
    assert not traffic(0, [ours, [(1.2, 1.5), (1.0, 1.5)]])[0].is_needed(pose)


def test_of_two_that_cannot_reverse_and_will_meet_one_stops_short():
    ways = [(1.3, 1.5), (2.6, 1.5)], [(1.7, 1.5), (0.4, 1.5)]
    plans = np.linspace((0.5, 0.5), ways[0][0], 20), np.linspace((2.5, 0.5), ways[1][0], 20)
    first, second = (traffic(me, ways, True)[0].stop_short(plans[me], 0.05) for me in (0, 1))
    assert first is None and second.place[1] < 1.5 - BERTH_M
