"""Files as their owners really keep them. Each once gave a wrong result without a word."""

import json
import resource
import subprocess

import numpy as np
import pytest
from PIL import Image

from covey.checks.doubts import doubts_about
from covey.cli import main
from covey.common.errors import InputError
from covey.coordinator.demand import build_density
from covey.formats.options import Columns
from covey.formats.tables.event_table import read_events
from covey.scenario import load_scenario, parse_scenario, scenario_to_toml
from covey.scenario.live import parse_live_terms
from tests.coordinator.densities import centre, density, scenario
from tests.support import COVEY, ROOT, small, tables

FILES = ROOT / "tests" / "fixtures" / "files"


def case(name, **changes):
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return load_scenario(FILES / f"{name}.toml", overrides)


def peak_at(loaded, time=0.0):
    return centre(build_density(loaded), time, loaded.arena)


def events(tmp_path, text, columns=None, encoding="utf-8", **options):
    (tmp_path / "e.csv").write_bytes(text.encode(encoding))
    options = {"timed": True, "day_first": None} | options
    return read_events(tmp_path / "e.csv", columns and Columns(**columns), **options)


def test_a_geotiff_whose_rows_run_north_is_not_mirrored():
    assert peak_at(case("south_up")) == pytest.approx([7, 1], abs=0.1)


def test_a_negative_pixel_can_be_clipped(tmp_path):
    np.save(tmp_path / "a.npy", np.float32([[-0.02, 1], [2, 9]]))
    term = {"kind": "raster", "file": "a.npy"}
    with pytest.raises(InputError, match=r"holds -0\.02 .* so write clip = true"):
        density(tmp_path, term)
    corners = np.array([[-1.0, 1], [1, 1], [-1, -1], [1, -1]])
    for clip, right in ((True, [0, 1, 2, 9]), ([0.5, 3], [0.5, 1, 2, 3])):
        assert density(tmp_path, term | {"clip": clip}).values(corners, 0.0) == pytest.approx(right)


def test_an_extent_in_degrees_is_doubted(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((4, 4)))
    term = {"kind": "raster", "file": "a.npy", "extent": [0.4, 0.41, 1.3, 1.31]}
    assert any("metres, not degrees" in doubt for doubt in doubts_about(scenario(tmp_path, term)))


def test_a_clock_without_a_colon_is_joined_with_its_date():
    loaded = case("hhmm")
    assert peak_at(loaded, 6.0) == pytest.approx([2, 3], abs=0.05)
    assert peak_at(loaded, 18.0) == pytest.approx([8, 3], abs=0.05)


@pytest.mark.parametrize(
    ("first", "second", "columns"),
    [("0600", "1745", {}), ("06:00", "17:45", {}), ("600", "1745", {"date": "acq_date"})],
)
def test_a_date_in_a_column_of_its_own(tmp_path, first, second, columns):
    text = f"x,y,acq_date,acq_time\n1,1,1970-01-02,{first}\n1,1,1970-01-04,{second}\n"
    table = events(tmp_path, text, {"x": "x", "y": "y", "t": "acq_time"} | columns)
    assert (table.times / 3600).tolist() == [30, 89.75] and not table.remarks.doubts


@pytest.mark.parametrize(
    ("text", "cure"),
    [("x,y,t\n1,1,0600\n", 'time_unit = "clock"'), ("x,y,date,t\n1,1,2025-03-04,600\n", "`date`")],
)
def test_numbers_that_may_be_a_clock_are_doubted(tmp_path, text, cure):
    assert cure in events(tmp_path, text).remarks.doubts[0]
    assert events(tmp_path, text, unit="clock").times.tolist() == [6 * 3600]
    settled = events(tmp_path, text, unit="seconds")
    assert settled.times.tolist() == [600] and not settled.remarks.doubts


def test_a_point_that_may_mark_thousands_gets_a_message(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*'1\.250' may hold a decimal point or thousands"):
        read_events(FILES / "eu_thousands.csv", None, True, None)
    assert events(tmp_path, "t;x;y\n1;1.250;1\n2;2.500;1\n").places[:, 0].tolist() == [1.25, 2.5]
    assert events(tmp_path, "t;x;y\n1;1.250;1\n2;9;0,5\n").places[:, 0].tolist() == [1250, 9]


def test_an_id_that_begins_with_a_hash_is_no_comment():
    assert read_events(FILES / "hash_id.csv", None, True, None).times.tolist() == [1, 2, 3]


def test_dates_that_may_begin_with_their_year_get_a_message(tmp_path):
    text = "t,x,y\n" + "".join(f"25-03-{day:02},1,1\n" for day in range(4, 14))
    with pytest.raises(InputError, match="may begin or end with its year"):
        events(tmp_path, text)
    text = "t,x,y\n" + "".join(f"{day:02}-03-25,1,1\n" for day in range(4, 14))
    assert np.ptp(events(tmp_path, text).times) == 9 * 86_400


def test_a_place_named_total_is_an_event(tmp_path):
    text = "name,t,x,y\nShell,1,1,1\nTotal,2,2,2\nEsso,3,3,3\nTotal,6,6,6\n"
    assert events(tmp_path, text).times.tolist() == [1, 2, 3]


@pytest.mark.parametrize(("word", "encoding"), [("東京、火災", "shift_jis"), ("Šťastný", "cp1250")])
def test_letters_of_any_code_page_in_an_unused_column_do_no_harm(tmp_path, word, encoding):
    table = events(tmp_path, f"note,t,x,y\n{word},1,2,3\n", encoding=encoding)
    assert table.places.tolist() == [[2, 3]]


def test_a_kml_file_is_read_in_the_encoding_that_it_declares(tmp_path):
    ring = "<LinearRing><coordinates>8,50 8.001,50 8,50.001</coordinates></LinearRing>"
    shape = f"<Polygon><outerBoundaryIs>{ring}</outerBoundaryIs></Polygon>"
    text = f'<?xml version="1.0" encoding="GBK"?><Placemark><name>稻田</name>{shape}</Placemark>'
    (tmp_path / "a.kml").write_bytes(text.encode("gbk"))
    arena = {"file": "a.kml", "polygon": "稻田"}
    assert len(parse_scenario(tables(1, arena=arena), tmp_path / "s.toml").arena.vertices) == 3


def test_a_pond_that_is_a_polygon_of_its_own_is_an_obstacle():
    assert case("inner_zone").arena.floor.shape.area == pytest.approx(56, rel=0.01)
    assert not case("inner_zone", arena__inner="ignored").arena.obstacles
    afloat = case("inner_zone", agents__0__start=[5, 3])
    assert not afloat.arena.obstacles and "'pond', holds agents[0]" in doubts_about(afloat)[0]
    assert not case("inner_zone", arena__polygon="pond").arena.warnings


def test_space_that_was_never_mapped_is_warned_of_by_every_run_and_can_be_blocked(tmp_path, capsys):
    blocked = case("unknown_grey", arena__unknown="blocked").arena
    assert blocked.floor.shape.area == pytest.approx(18, rel=0.05) and not blocked.warnings
    assert not case("unknown_grey", arena__unknown="free").arena.warnings
    file, out = str(FILES / "unknown_grey.toml"), str(tmp_path / "run")
    for command in (
        ["check", file],
        ["sim", file, "--fast", "--duration=0.3", "--out", out],
        ["report", out],
    ):
        main(command)
        assert "% of the floor may never have been mapped" in capsys.readouterr().out


def test_an_agent_repeats_the_dangers_of_its_map(tmp_path, capsys):
    (tmp_path / "taken").touch()
    keys = ['network.world="127.0.0.1:7390"', 'agents.0.address="127.0.0.1:7400"']
    keys += ['agents.1.address="127.0.0.1:7402"']
    command = ["agent", str(FILES / "unknown_grey.toml"), "r1", "--out", str(tmp_path)]
    assert main([*command, *(f"--set={key}" for key in keys)]) == 2  # It refuses the folder.
    assert "may never have been mapped" in capsys.readouterr().out


def test_a_yaw_that_is_no_number_is_0_with_a_note(capsys):
    assert main(["check", str(FILES / "nan_yaw.toml")]) == 0
    assert "is not a number, and is taken as 0" in capsys.readouterr().out


def test_a_turned_or_coloured_map_is_read_as_ros_reads_it_with_a_warning(tmp_path):
    pixels = np.full((4, 6, 3), 255, np.uint8)
    # Both have a mean of 170. By Rec. 601, yellow is 226 and magenta 105.
    pixels[:, 4], pixels[:, 5] = (255, 255, 0), (255, 0, 255)
    Image.fromarray(pixels).save(tmp_path / "m.png")
    keys = "image: m.png\nresolution: 1\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    (tmp_path / "m.yaml").write_text(keys + "origin: [-2, -2, 0.1]\n")
    arena = parse_scenario(tables(1, arena={"file": "m.yaml"}), tmp_path / "s.toml").arena
    assert arena.floor.shape.area == pytest.approx(20, rel=0.001)
    coloured, turned = arena.warnings
    assert "4 m² of the floor is coloured" in coloured and "AMCL" in turned


@pytest.mark.parametrize("part", ["a.", '"a b" . ', "'a'."])
def test_a_key_with_endless_dots_is_refused_before_it_is_parsed(tmp_path, monkeypatch, part):
    monkeypatch.delattr("tomllib.loads")
    (tmp_path / "s.toml").write_text(f"[{part * 20_000}a]\n")
    assert main(["check", str(tmp_path / "s.toml")]) == 2
    assert main(["check", str(FILES / "dotted_keys.toml")]) == 2


def test_so_are_tables_that_nest_in_any_other_way(tmp_path, capsys):
    (tmp_path / "s.toml").write_text("x = " + ("{" + "a." * 20 + "a = ") * 100 + "1" + "}" * 100)
    assert main(["check", str(tmp_path / "s.toml")]) == 2
    assert main(["check", "circle", "--set", "a." * 2000 + "a=1"]) == 2
    assert capsys.readouterr().err.count("nests too deeply") == 2


@pytest.mark.slow
@pytest.mark.real_time
def test_a_run_fits_in_2_gb_of_address_space(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    command = [*COVEY, "sim", "circle", "--duration=3", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit)
    assert done.returncode == 0, done.stdout + done.stderr


def test_names_in_any_script_run_and_are_drawn_without_raw_warnings(tmp_path, recwarn):
    given = tables(4, duration=0.2)
    for agent, name in zip(given["agents"], ["हिन्दी", "น้ำ", "zoe\u0308", "小车"], strict=True):
        agent["name"] = name
    (file := tmp_path / "s.toml").write_text(scenario_to_toml(parse_scenario(given, file)))
    assert main(["sim", str(file), "--fast", "--out", str(tmp_path / "run")]) == 0
    assert main(["check", str(file), "--picture", str(tmp_path / "a.png")]) == 0
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]
    given["agents"][0]["name"] = "zoë"
    with pytest.raises(InputError, match="is taken"):
        parse_scenario(given, file)


def test_advice_is_only_given_if_it_works():
    with pytest.raises(InputError, match="sensor_radius: is not a known key; remove it"):
        small(vehicles={"car": {"model": "bicycle", "sensor_radius": 2}})
    with pytest.raises(InputError, match="did you mean 'radius'"):
        small(vehicles={"car": {"model": "bicycle", "radius_m": 2}})
    with pytest.raises(InputError, match="average it down"):
        parse_live_terms([{"kind": "grid", "values": [[1] * 65]}], 2)


def test_tracks_are_exported_in_degrees(tmp_path):
    import pymap3d

    out = tmp_path / "run"
    main(["sim", str(FILES / "inner_zone.toml"), "--fast", "--duration=3", "--out", str(out)])
    assert main(["report", str(out), "--export", "geojson", "--from", "1"]) == 0
    arena, track = json.loads((out / "tracks.geojson").read_text())["features"]
    lon, lat = np.transpose(track["geometry"]["coordinates"])
    truth = np.loadtxt(out / "trace.csv", delimiter=",", skiprows=11, usecols=(0, 2, 3))
    east, north, _ = pymap3d.geodetic2enu(lat, lon, 0, 50.3, 8.4, 0)
    assert np.c_[track["properties"]["times"], east, north] == pytest.approx(truth, abs=2e-4)
    assert len(arena["geometry"]["coordinates"]) == 2  # With the pond as a hole.
    assert (
        main(
            [
                "report",
                str(ROOT / "tests/fixtures/format-1/run"),
                "--export",
                "geojson",
                "--out",
                str(tmp_path / "b"),
            ]
        )
        == 2
    )
