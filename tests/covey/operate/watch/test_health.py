from types import SimpleNamespace

import numpy as np
import pytest

from covey.models import build_vehicles
from covey.operate.running import LiveFleet
from covey.operate.watch.health import Watched
from covey.operate.watch.snapshot import ending, snapshot
from covey.protocol.wire.messages import Ballot, EmergencyStop, Heartbeat, Plan, Proposal, pack
from covey.scenario.loading import find_scenario

SCENARIO = find_scenario("circle")
FLEET = build_vehicles(SCENARIO)


@pytest.fixture
def agents():
    return [Watched(SCENARIO, vehicle) for vehicle in FLEET]


def hear(agents, now, sequence=1, ahead=0.0, only=range(4), **fields):
    """Fleet time is ours less 100 s. Each agent's own clock is far from either."""
    for index in only:
        usual = {
            "fleet": SCENARIO.fingerprint(),
            "sender": index,
            "incarnation": 1,
            "sequence": sequence,
            "sent": now + 1000.0 * index + ahead,
            "shift": -100.0 - 1000.0 * index,
            "steady": True,
            "ballot": Ballot(Proposal(30, b"a"), (), 30),
            "switch": 35,
            "lacks": (),
            "stride": 5,
            "latch": EmergencyStop(0, False),
            "mode": "driving",
            "state": (0.5 * index, 0.0, 0.0, 0.0),
            "pose_age": 0.012,
            "status": "driving",
            "battery": 3.912,
        }
        agents[index].hear(Heartbeat(**dict.fromkeys(Heartbeat._fields) | usual | fields), now)


def look(agents, now, stopping=False):
    return snapshot(SCENARIO, FLEET, agents, now, stopping).shown


def test_a_healthy_fleet(agents):
    hear(agents, 101.0)
    shown = look(agents, 101.02)
    assert shown["headline"] == ("4 of 4 driving.", "good")
    assert [shown["time"], shown["gap"]] == pytest.approx([1.02, 0.39])
    texts = [reading.text for reading in shown["agents"][2]["health"].values()]
    assert texts == ["0% lost", "+0.0 ms", "12 ms", "committing", "3.91 V", "driving"]


@pytest.mark.parametrize(
    ("fields", "key", "expected"),
    [
        ({"sequence": 4}, "link", ("50% lost", "doubtful")),
        ({"sequence": 400, "incarnation": 2}, "link", ("0% lost", "good")),
        ({"ahead": 0.02}, "clock", ("+20.0 ms", "doubtful")),
        ({"ahead": -0.02}, "clock", ("+0.0 ms", "good")),  # One slow message is no skew.
        ({"steady": False}, "clock", ("jumped", "bad")),
        ({"pose_age": 0.25}, "pose", ("250 ms", "bad")),
        ({"pose_age": None, "state": None}, "pose", ("none", "bad")),
        (
            {"switch": 120, "lacks": (2,)},
            "vote",
            ("no commit for 3 s, lacks blue's plan", "doubtful"),
        ),
    ],
)
def test_each_kind_of_trouble_shows(agents, fields, key, expected):
    hear(agents, 101.0)
    hear(agents, 101.1, only=[0], **{"sequence": 2} | fields)
    assert look(agents, 101.1)["agents"][0]["health"][key] == expected


def test_a_silent_agent_is_shown_where_it_was_and_with_no_stale_health(agents):
    hear(agents, 101.0)
    hear(agents, 104.0, only=[0, 1, 3])
    shown = look(agents, 104.0)
    assert shown["headline"] == ("3 of 4 driving. Not heard: blue.", "bad")
    assert shown["agents"][2]["vehicle"]["mode"] == "gone"
    assert [text for text, _ in shown["agents"][2]["health"].values()] == [
        "silent for 3 s",
        "was: driving",
    ]


def test_the_fleet_is_called_stopped_only_once_all_say_so_and_stand(agents):
    latch = EmergencyStop(5, True)
    hear(agents, 101.0, only=[0, 1, 2], latch=latch)
    assert look(agents, 101.0, True)["headline"] == (
        "The stop is NOT acknowledged by amber.",
        "bad",
    )
    hear(agents, 101.1, only=[3], latch=latch, state=(1.5, 0.0, 0.0, 1.0))
    assert look(agents, 101.1)["headline"].text == "Stopping: still braking."
    hear(agents, 101.2, only=[3], latch=latch)
    assert look(agents, 101.2)["headline"].text == "Stopped: all at rest."


def test_a_fleet_that_runs_another_scenario_is_pointed_out(agents):
    hear(agents, 101.0, fleet=b"other", state=(1.0,))
    shown = look(agents, 101.0)
    assert "another scenario" in shown["notes"][0]
    assert shown["agents"][0]["vehicle"] is None


def test_the_plan_shown_is_what_is_left_of_the_one_in_force(agents):
    for switch, y in ((30, 1.0), (35, 2.0)):
        positions = np.column_stack([np.arange(100.0), np.full(100, y)])
        agents[0].hear(Plan.model_construct(switch=switch, positions=pack(positions)), 101.0)
    assert agents[0].plan(33)[[0, -1]].tolist() == [[4.0, 1.0], [99.0, 1.0]]
    assert agents[0].plan(29) is None


def test_silence_on_a_network_is_never_called_a_sure_end(agents):
    fleet = LiveFleet(SCENARIO, SimpleNamespace(agents=[SimpleNamespace(outlet="")]), None)
    hear(agents, 120.0)
    assert ending(agents, 125.0, fleet, False) == {"lost": 20.0}
    hear(agents, 130.0)
    assert ending(agents, 135.0, fleet, True) == {"lost": 30.0}
    ((text, tone),) = ending(agents, 135.0, fleet, False).values()
    assert "ended, at 30.0 s, as far as" in text and tone == "doubtful"
