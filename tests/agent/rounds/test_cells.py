from types import SimpleNamespace

import numpy as np
import pytest

from covey.agent.rounds.cells import OwnCell
from covey.agent.world.margins import margins_for, wall_clearances
from covey.agent.world.tracks import Tracks
from covey.agent.world.zones import Closure
from covey.coordinator.consensus.absences import Absences
from covey.coordinator.geometry.footprints import Footprints
from covey.hardware.interfaces import Frame
from covey.models import build_vehicles
from tests.support import small


def test_a_plan_that_leaves_an_obstacle_from_too_close_has_room_to_lag_but_none_to_close_in():
    """Without that room, a vehicle that sets out briskly brakes at once, and never gets away."""
    scenario = small(2)
    fleet = build_vehicles(scenario)
    tracker_m = margins_for(scenario, fleet[0]).tracker_m
    frame = Frame(np.array([[0.0, 0, 0, 0], [0.05, 0, 0, 0]]), np.zeros(2))
    situation = SimpleNamespace(
        closure=Closure(),
        obstacles=[1],
        world=Tracks(scenario, fleet).update(frame, {}, Absences(), 0.0),
    )
    gone_m = np.linspace(0, 0.06, 56)
    plan = Footprints(np.column_stack([-gone_m, 0 * gone_m]), np.zeros((56, 2)))

    cell = OwnCell(scenario, fleet[0], wall_clearances(scenario, fleet, 0))
    fence, hit = cell.fence(plan, 0, situation)
    assert not hit
    assert fence.cells.limits(0.0)[:, -1] == pytest.approx(np.minimum(tracker_m - gone_m, 0.0))
    assert fence.cells.limits(tracker_m)[:, -1] == pytest.approx(-gone_m)
