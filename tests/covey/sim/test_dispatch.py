"""Goals and zones, from a scenario's instructions and from a program's own loop."""

import itertools
import random

import numpy as np
import pytest
import shapely

import covey
from covey.agent.control.courtesy import Courtesy
from covey.agent.core.agent import AgentCore
from covey.agent.world.zones import Closure, Zones
from covey.cli import main
from covey.coordinator.consensus.directives import Directives
from covey.protocol.wire.messages import Goal, SetGoals, SetZones, Zone
from covey.sim.virtual import VirtualFleet
from tests.covey.buildings import box, building, peak, two_rooms
from tests.support import ROOT, Run, referee, slow_case

DISPATCH = ROOT / "tests" / "fixtures" / "scenarios" / "dispatch.toml"
HALL, MIDDLE, DOOR = {"vertices": box(0, 0, 8, 4)}, box(3, 1, 5, 3), box(2.9, 1, 3.3, 2)
PAIR = [((1.0, 2.0), 0.0), ((0.6, 0.6), 0.0)]


def closing(at, vertices, zone="z"):
    return {"kind": "close", "at": at, "zone": zone, "vertices": vertices}


def away_m(vertices, positions):
    return shapely.distance(shapely.Polygon(vertices), shapely.points(positions))


@pytest.mark.slow
@pytest.mark.parametrize("faults", [[], [{"kind": "drop", "probability": 0.2}]])
def test_two_robots_take_turns_in_the_corridor_that_is_left_open(tmp_path, faults):
    result = covey.run(covey.load(DISPATCH, {"faults": faults}), fast=True, out=tmp_path / "run")
    at_75 = result.positions[np.searchsorted(result.times, 75.0), [1, 3]]
    assert np.linalg.norm(at_75 - [[11.2, 5.3], [0.8, 5.3]], axis=1).max() < 0.15
    assert away_m(box(4, 4.1, 8, 5), result.positions[result.times < 80]).min() > 0.17
    assert result.safe and not result.warnings
    assert "r2 was sent to 1 place, and arrived at 1." in result.summary["notes"]
    referee(result.folder, "--max-ratio", 1.05)


@pytest.mark.parametrize("kind", ["robot", slow_case("car"), slow_case("drone")])
def test_a_vehicle_goes_round_a_zone_that_closes_in_its_way(kind):
    run = Run(building(HALL, [peak(7, 2)], PAIR[:1], kind, instructions=[closing(1.2, MIDDLE)]))
    assert away_m(MIDDLE, run.trace.positions).min() > 0.15 and not run.violations
    assert run.trace.positions[-1, 0] == pytest.approx([7, 2], abs=0.15)


@pytest.mark.parametrize("kind", ["robot", slow_case("car"), slow_case("drone")])
def test_a_vehicle_inside_a_zone_that_closes_leaves_by_a_short_way(kind):
    starts, instructions = [((4.6, 2.0), 0.0)], [closing(1.0, MIDDLE)]
    run = Run(building(HALL, [peak(4.6, 2)], starts, kind, instructions=instructions, duration=8.0))
    path = run.trace.positions[:, 0]
    assert away_m(MIDDLE, path[run.trace.times > 5]).min() > 0.15 and not run.violations
    assert path[-1, 0] > 5 and np.linalg.norm(np.diff(path, axis=0), axis=1).sum() < 1.5


def test_it_does_not_leave_one_zone_through_another_that_touches_it():
    old, instructions = box(4.9, 0.5, 5.3, 3.5), [closing(2.0, box(2, 0.5, 4.9, 3.5), "new")]
    instructions.append(closing(0.0, old, "old"))
    run = Run(building(HALL, [peak(4.5, 2)], [((4.5, 2.0), 0.0)], instructions=instructions))
    assert away_m(old, run.trace.positions).min() > 0.15 and not run.violations
    assert away_m(box(2, 0.5, 4.9, 3.5), run.trace.positions[-1]).min() > 0.15


def test_an_agent_that_returns_with_old_news_opens_nothing_at_the_limit_of_zones():
    square, fleet, away = ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0)), Directives(), Directives()
    for number in range(64):
        fleet.say(Zone(f"z{number}", 0, square))
    away.merge(fleet.zones.values())
    fleet.say(Zone("z0", 0, ()))
    fleet.say(Zone("new", 0, square))
    fleet.merge(away.zones.values())
    for message in fleet.messages():
        away.merge(message.entries)
    closed = {zone.name for zone in away.closed}
    assert "new" in closed and "z0" not in closed and away.digest == fleet.digest


def test_the_filter_alone_keeps_it_out_and_the_observer_notices_if_nothing_does(monkeypatch):
    scenario = building(HALL, [peak(7, 2)], PAIR[:1], duration=7.0)
    scenario = covey.load(scenario, {"instructions": [closing(0.0, box(4, 1, 5, 3))]})
    situation = AgentCore._take_stock
    blind = lambda *given: situation(*given)._replace(closure=Closure())  # noqa: E731
    monkeypatch.setattr(AgentCore, "_take_stock", blind)
    run = Run(scenario)
    assert 0.15 < away_m(box(4, 1, 5, 3), run.trace.positions).min() < 0.5 and not run.violations
    monkeypatch.setattr(Courtesy, "check", lambda self, cleared, *_: cleared)
    monkeypatch.setattr(Zones, "update", lambda *_: False)
    assert [each.text for each in Run(scenario).violations] == ["a enters the closed zone z"]


def test_a_program_sends_is_told_why_not_and_releases(tmp_path):
    scenario = building(two_rooms(), [peak(1.5, 1.5)], PAIR, duration=1.0)
    with covey.start(scenario, fast=True, out=tmp_path / "run") as fleet:
        with pytest.warns(UserWarning, match="cuts a, b off"):
            fleet.close("door", DOOR)
        with pytest.warns(UserWarning, match="a cannot get to .* a zone is closed"):
            assert fleet.send("a", to=np.array([5.5, 0.6])) == []
        fleet.run_for(3.0)
        status = fleet.status["a"]
        assert status.blocked and not status.arrived and "closed zone" in status.reason
        assert list(fleet.zones) == ["door"] and fleet.status["b"].goal is None
        fleet.open("door")
        fleet.run_for(12.0)
        status = fleet.status["a"]
        assert status.arrived and status.state == "driving" and status.age == 0
        assert status.position == pytest.approx(status.goal, abs=0.1)
        fleet.send("a", to=(5, 2))
        assert not fleet.status["a"].arrived
        fleet.release("a")
        fleet.run_for(12.0)
        with pytest.raises(covey.InputError, match="only after"):
            fleet.result  # noqa: B018
    result = fleet.result
    assert result.safe and result.summary["finished"] and not result.warnings
    assert result.times[-1] == pytest.approx(27.0, abs=0.1)
    assert result.positions[-1, :, 0].max() < 3
    referee(result.folder)
    assert main(["report", str(result.folder)]) == 0
    assert covey.Result(result.folder).summary == result.summary
    with pytest.raises(covey.RunError, match="is over"):
        fleet.run_for(1.0)


def test_the_second_robot_to_a_charger_waits_and_a_stop_blocks_it(tmp_path):
    with covey.start(building(HALL, [peak(1, 2)], PAIR), fast=True, out=tmp_path / "run") as fleet:
        fleet.send("b", [4, 2])
        fleet.run_for(7)
        with pytest.warns(UserWarning, match="a waits"):
            fleet.send("a", [4, 2])
        for _ in range(10):
            fleet.run_for(1)
            assert (
                fleet.status["b"].arrived and fleet.status["a"].reason == "b was sent there first"
            )
        fleet.release("b")
        assert fleet.stop() == []
        fleet.run_for(2)
        assert fleet.status["a"].stopped and fleet.status["a"].blocked
        fleet.resume()
        fleet.run_for(12)
        assert fleet.status["a"].arrived


def test_a_robot_leaves_an_aisle_by_the_end_at_which_nobody_stands(tmp_path):
    (file := tmp_path / "worker.csv").write_text("t,id,x,y\n0,p,6.2,1.5\n99,p,6.2,1.5\n")
    arena, starts = two_rooms(door=0.8, length=3.0), [((5.0, 1.5), 0.0)]
    scenario = building(arena, [peak(5, 1.5)], starts, people={"file": str(file), "speed": 1.5})
    with covey.start(scenario, fast=True, out=tmp_path / "run") as fleet:
        with pytest.warns(UserWarning, match="cuts"):
            fleet.close("aisle", box(3, 1, 6, 2))
        assert fleet.status["a"].inside == ("aisle",)
        fleet.run_for(20)
        assert not fleet.status["a"].inside and fleet.positions[0, 0] < 3
    with covey.start(scenario, fast=True, out=tmp_path / "short") as fleet:
        with pytest.warns(UserWarning, match="cuts"):
            fleet.close("aisle", box(3, 1, 6, 2))
        fleet.run_for(0.5)
    assert "The run ends with a inside a closed zone." in fleet.result.warnings


def test_bad_input_is_refused_with_its_cause_and_an_error_still_leaves_a_result(tmp_path):
    scenario = building(two_rooms(), [peak(1.5, 1.5)], PAIR, people={})
    with pytest.raises(KeyError), covey.start(scenario, fast=True, out=tmp_path / "run") as fleet:
        for cause, call, *arguments in [
            ("no agent 'z'; it has a, b", fleet.send, "z", [1, 1]),
            ("no agent 'z'", fleet.release, "z"),
            ("in an obstacle", fleet.send, "a", [3.1, 0.3]),
            ("outside the arena", fleet.send, "a", [30, 0]),
            ("2-D", fleet.send, "a", [1, 1, 1]),
            ("to", fleet.send, "a", [np.nan, 1]),
            ("vertices", fleet.close, "z", [[0, 0], [1, 1]]),
            ("vertices", fleet.close, "z", [[0, 0], [1, 1], [1, 0], [0, 1]]),
            ("no zone 'z'", fleet.open, "z"),
            ("not \\[x, y\\]", fleet.set_people, {"p": [np.inf, 0]}),
            ("not \\[x, y\\]", fleet.set_people, {"p": "12"}),
            ("at most 500", fleet.set_people, dict.fromkeys(range(501))),
            ("age", fleet.set_people, {}, -1),
            ("seconds", fleet.run_for, np.nan),
        ]:
            with pytest.raises(covey.InputError, match=cause):
                call(*arguments)
        assert fleet.status["a"].goal is None and not fleet.zones
        with pytest.warns(UserWarning, match="too near a wall"):
            fleet.send("a", [0.01, 1.0])
        with pytest.warns(UserWarning, match="a has a goal within"):
            fleet.send("b", [0.4, 1.0])
        with pytest.warns(UserWarning, match="outside the floor"):
            fleet.close("far", box(100, 100, 200, 200))
        fleet.run_for(1.0)
        raise KeyError
    assert fleet.result.safe


def test_a_goal_in_a_wall_is_refused_before_the_run():
    send = {"kind": "send", "at": 1.0, "agent": "a", "to": [3.1, 0.3]}
    with pytest.raises(covey.InputError, match=r"instructions\[0\].*in an obstacle"):
        covey.run(building(two_rooms(), [peak(1, 1)], PAIR, instructions=[send]), fast=True)


def test_a_word_to_one_agent_spreads_and_outlives_a_restart_of_all():
    faults = [{"kind": "restart", "agent": name, "at": 1.5} for name in "ab"]
    goals = SetGoals(entries=(Goal(0, 5, (7.0, 2.0)),))
    zones = SetZones(entries=(Zone("z", 5, tuple(map(tuple, MIDDLE))),))
    untold = [goals, zones]

    def tell_only_b(fleet: VirtualFleet):
        while untold and fleet.time() > 0.2:
            fleet._instruct(fleet.responsive()[1], untold.pop())

    run = Run(building(HALL, [peak(1, 2)], PAIR, faults=faults), tell_only_b)
    assert run.trace.positions[-1, 0] == pytest.approx([7, 2], abs=0.1)
    assert away_m(MIDDLE, run.trace.positions).min() > 0.15 and not run.violations


@pytest.mark.parametrize("seed", range(20))
def test_words_give_one_outcome_in_any_order_and_a_tie_goes_to_the_safe_side(seed):
    rng, square = random.Random(seed), tuple(map(tuple, MIDDLE))
    words = [Goal(0, rng.randint(1, 2), rng.choice([(), (1.0, 2.0)])) for _ in range(3)]
    words += [Zone("z", rng.randint(1, 2), rng.choice([(), square])) for _ in range(2)]
    digests = set()
    for order in itertools.permutations(words):
        (held := Directives()).merge(order)
        digests.add(held.digest)
    goal, zone = held.goals[0], held.zones["z"]
    assert len(digests) == 1 and goal.serial == max(word.serial for word in words[:3])
    assert (not goal.place) == (Goal(0, goal.serial, ()) in words)
    assert bool(zone.corners) == (Zone("z", zone.serial, square) in words)


def test_the_best_spots_are_those_of_the_known_optimum(capsys):
    starts = [((x, y), 0.0) for x in (0.5, 3.5) for y in (0.5, 3.5)]
    square = building({"vertices": box(0, 0, 4, 4)}, [{"kind": "uniform"}], starts)
    assert covey.place(square) == pytest.approx(
        np.array([[1, 1], [1, 3], [3, 1], [3, 3]]), abs=0.03
    )
    rooms = building(two_rooms(), [peak(1.5, 1.5), peak(4.7, 1.5)], PAIR)
    assert sorted(covey.place(rooms)[:, 0]) == pytest.approx([1.5, 4.7], abs=0.1)
    assert main(["place", "drones", "--time", "2"]) == 0
    assert capsys.readouterr().out.startswith("agent,x,y,z\n")
