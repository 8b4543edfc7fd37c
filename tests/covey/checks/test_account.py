import json

import numpy as np
import tomli_w
from PIL import Image

from covey.checks.account import account_of
from covey.cli import main
from covey.scenario import parse_scenario
from tests.support import tables


def account(folder, **changes):
    written = tables(1, **changes)
    return "\n".join(account_of(parse_scenario(written, folder / "a.toml"), written))


def test_check_says_what_it_read_and_what_it_doubts(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("t,x,y,weights\n1,1,1,5\n2.5,-1,0,100\n")
    np.save(tmp_path / "a.npy", [[np.nan, 2, 7], [1, 1, 1]])
    density = [
        {"kind": "events", "file": "a.csv", "sigma": 0.2, "time_sigma": 1},
        {"kind": "raster", "file": "a.npy", "extent": [-3, 3, -2, 2]},
    ]
    (tmp_path / "a.toml").write_text(tomli_w.dumps(tables(1, density=density)))
    assert main(["check", str(tmp_path / "a.toml"), "--set", "tracker.solver=casadi"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    for words in (
        "Arena: 4 × 4 m, x = -2 to 2, y = -2 to 2, 4 corners, 0 obstacles, 16 m² of floor.",
        "a.csv: 2 rows, with x from 'x', y from 'y', t from 't'; not used: 'weights'",
        "a.csv: times from 1 to 2.5 s",
        "a.npy: 1 frame of 3 × 2 pixels, with values from 0 to 7, over x = -3 to 3 and y = -2 to 2",
        "a.npy: 17% of it holds no data",
        "[tracker] dt = 0.033 [safety] level = 2, epsilon = 0.005,",
        "Warning: a.csv: the column 'weights' is not used",
    ):
        assert words in said


def test_only_what_was_left_to_covey_is_a_default(tmp_path):
    said = account(tmp_path, planner={"horizon": 56, "every": 0, "mode": "nonperiodic"})
    assert "  [planner] every = 10\n" in said
    assert "[vehicles.car] radius = 0.055," in said
    assert "duration" not in said
    assert "heading" not in said


def test_a_ros_map_is_described(tmp_path):
    pixels = np.full((40, 60), 254, np.uint8)
    pixels[5:10, 5:15] = 0
    Image.fromarray(pixels).save(tmp_path / "a.pgm")
    keys = "resolution: 0.1\norigin: [-3, -2, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: "
    (tmp_path / "a.yaml").write_text(f"image: a.pgm\n{keys}0.25")
    said = account(tmp_path, arena={"file": "a.yaml"})
    assert "6 × 4 m, x = -3 to 3, y = -2 to 2, 4 corners, 1 obstacle, 23.5 m² of floor" in said
    assert "60 × 40 pixels of 0.1 m, of which 23.5 m² are free" in said
    assert "corner is at [-3, -2]" in said


def test_a_map_in_degrees_gives_its_origin_and_which_polygon_was_taken(tmp_path):
    rings = [[[[x, 47], [x + 0.002, 47], [x + 0.002, 47.002], [x, 47.002]]] for x in (7, 8)]
    (tmp_path / "a.geojson").write_text(json.dumps({"type": "MultiPolygon", "coordinates": rings}))
    said = account(tmp_path, arena={"file": "a.geojson", "polygon": 2})
    assert "[0, 0] is at latitude 47.0010000, longitude 8.0010000" in said
    assert "a.geojson: polygon 2 of 2, in degrees; the others are not used" in said
