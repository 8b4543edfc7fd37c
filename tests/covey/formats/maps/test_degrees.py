import numpy as np
import pytest

from covey.common.errors import InputError
from covey.coordinator.demand.events import load_events

ORIGIN = {"latitude": 45, "longitude": 7}
SQUARE = [[0, 0], [200, 0], [200, 200], [0, 200]]
PLACE = {"latitude": 45.001, "longitude": 7.001}
PLACE_M = (78.846, 111.132)  # From the published lengths of a degree of WGS 84.


def near(values):
    return pytest.approx(values, abs=0.002)


def peak(**keys):
    return {"kind": "gaussian", "sigma": 5} | keys


def test_every_kind_of_place_may_be_in_degrees(load):
    density = [
        peak(mean=PLACE),
        peak(path={"kind": "circle", "center": PLACE, "radius": 1, "period": 9}),
        peak(path={"kind": "waypoints", "points": ([0, 1, 2], {"t": 5} | PLACE)}),
    ]
    obstacles = [{"center": PLACE, "radius": 1}, {"vertices": [[9, 9], [20, 9], PLACE]}]
    scenario = load(
        None, [PLACE], density, vertices=[ORIGIN, *SQUARE[1:]], origin=ORIGIN, obstacles=obstacles
    )
    still, circling, travelling = scenario.density
    arena = scenario.arena
    for place in (scenario.agents[0].start, still.mean, circling.path.center):
        assert place == near(PLACE_M)
    assert travelling.path.points[1] == near((5, *PLACE_M))
    assert arena.obstacles[0].center == arena.obstacles[1].vertices[2] == near(PLACE_M)
    assert arena.vertices[0] == (0, 0)


def test_a_place_has_a_height_in_three_dimensions(load):
    scenario = load(None, [PLACE | {"z": 3}], vertices=SQUARE, origin=ORIGIN, height=[0, 9])
    assert scenario.agents[0].start == near((*PLACE_M, 3))


def test_a_place_uses_the_origin_that_the_file_sets(load, write):
    ring = [[6.998, 44.998], [7.002, 44.998], [7.002, 45.002], [6.998, 45.002]]
    file = write("f.geojson", {"type": "Polygon", "coordinates": [ring]})
    assert load(file, [PLACE]).agents[0].start == near(PLACE_M)


@pytest.mark.parametrize(
    ("start", "origin", "cause"),
    [
        (PLACE, None, "agents[0].start: a place in degrees needs an origin"),
        ({"latitude": 7, "longitude": 45}, ORIGIN, "seem exchanged"),
        ({"latitude": 139, "longitude": 35}, ORIGIN, "start.latitude: 139 is beyond the pole"),
        ({"latitude": -45, "longitude": -173}, ORIGIN, "lies 12,735 km from"),
        ({"latitude": 45, "longtude": 7}, ORIGIN, "did you mean 'longitude'"),
    ],
)
def test_a_bad_place_is_named(refusal, start, origin, cause):
    assert cause in refusal(None, [start], vertices=SQUARE, origin=origin)


@pytest.fixture
def busiest(load, write):
    """Where the density of one event peaks."""

    def find(row, fit=False, **arena):
        file = write("e.csv", f"lon,lat\n{row}\n")
        term = {"kind": "events", "file": file, "sigma": 3, "fit": fit}
        scenario = load(density=[term], vertices=SQUARE, **arena)
        events = load_events(scenario.density[0], scenario)
        frame = events.frame(0)
        return [np.average(events.grid.centres(axis), weights=frame.sum(axis)) for axis in (0, 1)]

    return find


def test_events_lie_in_the_frame_of_the_origin_unless_they_are_fitted(busiest):
    assert busiest("7.001,45.001", origin=ORIGIN) == pytest.approx(PLACE_M, abs=0.05)
    assert busiest("7.001,45.001") == pytest.approx((100, 100), abs=0.05)
    assert busiest("7.001,45.001", fit=True, origin=ORIGIN) == pytest.approx((100, 100), abs=0.05)


def test_exchanged_events_are_refused(busiest):
    with pytest.raises(InputError, match="seem exchanged"):
        busiest("45.001,7.001", origin=ORIGIN)
