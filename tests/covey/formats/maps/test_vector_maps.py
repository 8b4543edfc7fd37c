import json
import math
import tomllib

import numpy as np
import pytest
import shapely

from covey.formats.maps.rounding import rounded_inwards
from covey.formats.maps.shapes import MappedFloor
from covey.scenario import Scenario, load_scenario, scenario_to_toml
from covey.scenario.arena import CORNERS_MAX

# A thousandth of a degree at 45° north on WGS 84, from the published lengths of a degree.
EAST_M, NORTH_M = 78.847, 111.132
ORIGIN = {"latitude": 45, "longitude": 7}
FIELD = [[7, 45], [7.001, 45], [7.001, 45.001], [7, 45.001], [7, 45]]
POND = [[7.0004, 45.0004], [7.0006, 45.0004], [7.0006, 45.0006], [7.0004, 45.0006]]
SQUARE = [[0, 0], [10, 0], [10, 10], [0, 10]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": rings}


def features(*named):
    members = [
        {"type": "Feature", "properties": {"Name": name}, "geometry": shape}
        for name, shape in named
    ]
    return {"type": "FeatureCollection", "features": members}


def kml(outline, *holes, name="field", head='<?xml version="1.0" encoding="UTF-8"?>'):
    def boundary(tag, ring):
        text = "\n".join(f"{x}, {y},0" for x, y in ring)
        return f"<{tag}><LinearRing><coordinates>{text}</coordinates></LinearRing></{tag}>"

    inner = "".join(boundary("innerBoundaryIs", hole) for hole in holes)
    return (
        f'{head}\n<kml xmlns="http://www.opengis.net/kml/2.2"><Placemark><name>{name}</name>'
        f"<Polygon>{boundary('outerBoundaryIs', outline)}{inner}</Polygon></Placemark></kml>"
    )


def exchanged(ring):
    return [corner[::-1] for corner in ring]


def zone(ring, inclusion):
    return {"inclusion": inclusion, "polygon": exchanged(ring), "version": 1}


def plan(**fence):
    mission = {"plannedHomePosition": [45.0005, 7.0005, 200]}
    return {"fileType": "Plan", "geoFence": {"version": 2} | fence, "mission": mission}


FIELDS = {
    "a field.geojson": json.dumps(features(("field", polygon(FIELD, POND))), indent=1),
    "a field.KML": kml(FIELD, POND),
    "a field.plan": json.dumps(plan(polygons=[zone(POND, False), zone(FIELD, True)]), indent=1),
}


@pytest.mark.parametrize("name", FIELDS)
def test_every_format_gives_the_same_field_in_metres(load, write, name):
    arena = load(write(name, FIELDS[name]), origin=ORIGIN).arena
    assert arena.floor.shape.bounds == pytest.approx((0, 0, EAST_M, NORTH_M), abs=0.002)
    assert arena.floor.shape.area == pytest.approx(0.96 * EAST_M * NORTH_M, rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_marks_and_line_ends_change_nothing(load, write, ros_map, tmp_path, encoding):
    for name in [*(write(*item) for item in FIELDS.items()), ros_map([[254]])]:
        clean, path = load(name).fingerprint(), tmp_path / name
        path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
        assert load(name).fingerprint() == clean


def test_a_saved_scenario_stands_without_its_map(load, write, tmp_path):
    pole = {"center": [20.0, 20.0], "radius": 1.0}
    scenario = load(write("f.json", polygon(FIELD, POND)), obstacles=[pole])
    (tmp_path / "f.json").unlink()
    text = scenario_to_toml(scenario)

    saved = tomllib.loads(text)["arena"]
    assert set(saved) == {"vertices", "obstacles", "origin", "distance"}
    assert saved["origin"] == {"latitude": 45.0005, "longitude": 7.0005}
    assert [set(each) for each in saved["obstacles"]] == [set(pole), {"vertices"}]
    assert load_scenario(tmp_path / write("s.toml", text)).fingerprint() == scenario.fingerprint()


def test_an_arena_with_the_most_corners_can_be_saved_and_read(load, write, tmp_path):
    turns = np.exp(1j * np.linspace(0, math.tau, CORNERS_MAX, endpoint=False)) / 3 - 0.4 - 0.4j
    wall = {"vertices": np.column_stack([turns.real, turns.imag])[4:].tolist()}
    scenario = load(vertices=[[-9, -9], [9, -9], [9, 9], [-9, 9]], obstacles=[wall])
    text = scenario_to_toml(scenario)
    assert text.count("\n") < CORNERS_MAX + 200
    assert load_scenario(tmp_path / write("s.toml", text)).fingerprint() == scenario.fingerprint()


def test_an_arena_without_the_keys_of_maps_is_hashed_without_them(load):
    assert set(load(vertices=SQUARE).arena.model_dump()) == {"vertices", "height"}


@pytest.mark.parametrize("seed", range(5))
def test_rounding_shrinks_the_outline_and_grows_the_obstacles(seed):
    star = np.random.default_rng(seed).uniform(1, 9, 40) * np.exp(
        1j * np.arange(40) * math.tau / 40
    )
    corners = np.column_stack([star.real, star.imag])
    outline, (obstacle,) = rounded_inwards(MappedFloor(corners, [corners]))
    exact, inner, outer = map(shapely.Polygon, (corners, outline, obstacle))
    assert outer.covers(exact) and exact.covers(inner)
    assert outer.area - inner.area < 3e-4 * exact.length
    assert np.array_equal(outline, outline.round(4))
    assert len(outline) == len(obstacle) == len(corners)


def test_a_field_may_cross_the_antimeridian(load, write):
    ring = [[179.9995, 45], [-179.9995, 45], [-179.9995, 45.001], [179.9995, 45.001]]
    area = load(write("f.geojson", polygon(ring))).arena.floor.shape.area
    assert area == pytest.approx(EAST_M * NORTH_M, rel=1e-4)


def test_plain_coordinates_are_read_as_metres_when_the_scenario_says_so(load, refusal, write):
    file = write("f.geojson", polygon(SQUARE))
    assert 'arena.units = "metres"' in refusal(file)
    arena = load(file, units="metres").arena
    assert (arena.floor.shape.bounds, arena.origin) == ((0, 0, 10, 10), None)


def test_one_of_several_polygons_is_chosen_by_name_or_number(load, refusal, write):
    gate = {"type": "Point", "coordinates": [7, 45]}
    named = [("gate", gate), ("field", polygon(FIELD)), ("pond", polygon(POND))]
    file = write("f.geojson", features(*named))
    assert "holds 2 polygons" in refusal(file)
    assert "1 'field' (4 corners), 2 'pond' (4 corners)" in refusal(file, polygon="lake")
    assert "holds no polygon 3" in refusal(file, polygon=3)
    for choice in ("pond", 2):
        area = load(file, polygon=choice).arena.floor.shape.area
        assert area == pytest.approx(0.04 * EAST_M * NORTH_M, rel=1e-3)


def test_a_fence_may_be_of_circles(load, write):
    circles = [
        {"inclusion": True, "homeCentered": True, "circle": {"center": [0, 0], "radius": 50}},
        {"inclusion": False, "circle": {"center": [45.0005, 7.0007], "radius": 5}},
    ]
    arena = load(write("f.plan", plan(circles=circles))).arena
    assert (arena.origin.latitude, arena.origin.longitude) == (45.0005, 7.0005)
    assert all(49.999 < math.hypot(*corner) <= 50 for corner in arena.vertices)
    assert arena.obstacles[0].center == pytest.approx((0.2 * EAST_M, 0), abs=0.001)
    assert 5 < arena.obstacles[0].radius < 5.001


def test_a_fence_of_version_1_is_read(load, write):
    arena = load(write("f.plan", plan(version=1, polygon=exchanged(FIELD)))).arena
    assert arena.floor.shape.area == pytest.approx(EAST_M * NORTH_M, rel=1e-4)


BOW = [[7, 45], [7.001, 45.001], [7.001, 45], [7, 45.001]]
TOKYO = [[139.7, 35.6], [139.701, 35.6], [139.7, 35.601]]
ENTITY = '<!DOCTYPE kml [<!ENTITY e SYSTEM "other.txt">]>'
UTM = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}}
BAD_FILES = [
    ("f.json", polygon(BOW), "the outline crosses itself at longitude 7.0005, latitude 45.0005"),
    ("f.json", polygon(FIELD, BOW), "hole 1 crosses itself"),
    ("f.json", polygon(FIELD[:2]), "the outline has no area"),
    ("f.json", polygon([]), "the outline has no area"),
    ("f.json", polygon(exchanged(TOKYO)), "the two seem exchanged"),
    ("f.json", polygon(FIELD, exchanged(POND)), "a hole has its latitude and longitude exchanged"),
    ("f.json", polygon([[5e5, 5e6], [6e5, 5e6], [5e5, 6e6]]), "is not on Earth; export it"),
    ("f.json", polygon(FIELD) | UTM, "EPSG::32632"),
    ("f.json", polygon([[7, math.nan], *FIELD]), "[7, nan] is no position"),
    ("f.json", polygon([[7, 10**400], *FIELD]), "is no position"),
    ("f.json", polygon(*FIELD), "7 is no position"),
    ("f.json", polygon([[0, 0]] * (CORNERS_MAX + 2)), "50,001 corners"),
    ("f.json", {"type": "LineString", "coordinates": FIELD}, "holds no polygon"),
    ("f.json", {"type": "MultiPolygon", "coordinates": [[FIELD], [POND]]}, "holds 2 polygons"),
    ("f.json", {"type": "Topology"}, "'Topology' is not GeoJSON"),
    ("f.json", "", "is not valid JSON"),
    ("f.json", "[" * 100_000, "nests deeper"),
    ("f.json", " " * (2**24 + 1), "limit of 16 MiB"),
    ("f.kml", kml(FIELD, name="&e;", head=ENTITY), "expands no entities"),
    ("f.kml", kml(FIELD)[:-3], "is not valid XML"),
    ("f.kml", kml([["7,5", "45,5"]]), "is no position"),
    ("f.kml", "<kml><NetworkLink><href>other.kml</href></NetworkLink></kml>", "no polygon"),
    ("f.kml", "<kml><Polygon/></kml>", "without outerBoundaryIs"),
    ("f.kml", "<a>" * 2000 + "</a>" * 2000, "nests deeper"),
    ("f.kml", "<a/>" * 500_001, "500,000 tags"),
    ("f.kmz", "", "unzip it"),
    ("f.plan", {"fileType": "Plan"}, "has no `geoFence`"),
    ("f.plan", plan(polygons=[zone(POND, False)]), "no inclusion polygon"),
    ("f.plan", plan(polygons=[zone(POND, True), zone(FIELD, True)]), "holds 2 polygons"),
    ("f.plan", plan(polygons=[zone(POND, "false")]), "is no zone"),
    ("f.plan", plan(circles=[{"inclusion": True, "circle": {"radius": -1}}]), "radius -1"),
    ("f.plan", plan(version=3), "version 3"),
]


@pytest.mark.parametrize(("name", "content", "cause"), BAD_FILES, ids=[c for *_, c in BAD_FILES])
def test_a_bad_file_is_refused_with_its_name_and_the_cause(refusal, write, name, content, cause):
    message = refusal(write(name, content))
    assert f"{name}: " in message and cause in message


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"file": "f.kml", "vertices": SQUARE}, "has both `file` and `vertices`"),
        ({"file": "~gone.kml"}, "cannot be read"),
        ({"file": 3}, "arena.file: cannot be 3"),
        ({"fiel": "f.kml"}, "did you mean 'file'"),
        ({}, "or name a map as `file`"),
        ({"vertices": SQUARE, "polygon": 1}, "go with `file`"),
        ({"file": "f.kml", "polygon": 0}, "counted from 1"),
        ({"file": "f.kml", "units": "metres"}, "remove arena.units"),
        ({"file": "f.kml", "obstacles": 3}, "arena.obstacles: cannot be 3"),
        ({"file": "f.kml", "origin": {"lat": 45, "longitude": 7}}, "origin.latitude: is missing"),
        ({"file": "f.kml", "origin": {"latitude": 7, "longitude": 45}}, "seem exchanged"),
        ({"file": "f.kml", "origin": {"latitude": 47, "longitude": 7}}, "lies 222 km from"),
    ],
)
def test_keys_that_do_not_fit_are_refused(refusal, write, keys, cause):
    write("f.kml", kml(FIELD))
    assert cause in refusal(**keys)


def test_the_schema_takes_a_file_in_place_of_vertices():
    arena = Scenario.model_json_schema()["$defs"]["Arena"]
    assert "required" not in arena and {"required": ["file"]} in arena["oneOf"]
    assert "ROS map" in arena["properties"]["file"]["description"]
