import pytest

from covey.hardware.emulators.staging import with_tyres
from covey.models import build_vehicles
from covey.scenario.loading import find_scenario
from covey.sim.world import World

LOST = [{"kind": "lost_pose", "agent": "tb2", "at": 0.5}]


@pytest.mark.parametrize(
    ("poses", "missing"),
    [
        ({}, []),
        ({"hardware.mocap.shared": False}, []),
        ({"hardware.mocap.type": "NamedPoseArray", "hardware.mocap.topic": "/poses"}, [1]),
    ],
)
def test_only_a_frame_of_the_whole_fleet_shows_that_a_body_is_missing(poses, missing):
    scenario = with_tyres(find_scenario("turtlebots", {"faults": LOST} | poses))
    world = World(scenario, build_vehicles(scenario), lambda *_: None, 0.0)
    world.epoch = 0.0
    *_, frame = (world.frame(tick / 10) for tick in range(11))
    assert frame.ages[1] > 0.5 > frame.ages[0]
    assert list(frame.missing) == missing
