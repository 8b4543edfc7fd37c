import datetime

import numpy as np
import pytest

from covey.common.errors import InputError, ScenarioError
from covey.formats.options import Columns
from covey.formats.tables import layout
from covey.formats.tables.event_table import read_events
from covey.scenario.arena import Arena
from tests.coordinator.densities import centre, density, moments

COLUMNS = {"t": "Créé le", "lon": "Longitude", "lat": "Latitude"}
CALLS = [
    (datetime.datetime(2025, 3, 14, 0, 20), 40.657, -73.882),
    (datetime.datetime(2025, 1, 2, 12, 5), 40.7, -73.767),
    (datetime.datetime(2025, 2, 1, 23, 33), 40.692, -73.858),
]


def spelled(date="%Y-%m-%d %H:%M", delimiter=","):
    rows = [(when.strftime(date), str(lat), str(lon)) for when, lat, lon in CALLS]
    return "".join(
        delimiter.join(row) + "\n" for row in [("Créé le", "Latitude", "Longitude"), *rows]
    )


def read(folder, content, columns=COLUMNS, day_first=None):
    path = folder / "calls.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_events(path, columns and Columns(**columns), True, day_first)


CLEAN = spelled()
DATES = (
    "%m/%d/%Y %H:%M",
    "%d/%m/%Y %H:%M:%S",
    "%d.%m.%y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y-%m-%dT%H:%M:%S+00:00",
    "%Y/%m/%d %H:%M UTC",
    "%d-%b-%Y %H:%M",
    '"%A, %B %d, %Y at %I:%M%p"',
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M",
)
VARIANTS = {date: spelled(date) for date in DATES} | {
    encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
}
VARIANTS |= {
    "decimal commas": spelled(delimiter=";").replace(".", ","),
    "quoted decimal commas": '"'
    + spelled(delimiter='","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "tabs": spelled(delimiter="\t"),
    "spaces": spelled(delimiter=" , "),
    "title": "Calls, by date\nsep=,\n\n" + CLEAN,
    "upper case": CLEAN.upper(),
    "underscores": CLEAN.replace("Créé le", "créé_le"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "trailing commas": CLEAN.replace("\n", ",\r\n"),
    "minus sign": CLEAN.replace(",-", ",−"),
    "comment": CLEAN + "# end",
    "header again": CLEAN + CLEAN.splitlines()[0],
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, content):
    table = read(tmp_path, content)
    assert table.places.tolist() == [[lon, lat] for _, lat, lon in CALLS]
    assert table.times.tolist() == [
        call[0].replace(tzinfo=datetime.UTC).timestamp() for call in CALLS
    ]
    assert table.dated
    assert not table.remarks.notes + table.remarks.doubts


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1.5", 1.5),
        ("-3", -3),
        ("1:02:03.5", 3723.5),
        ("1741911600", 1741911600),
        ("1741911600500", 1741911600.5),
    ],
)
def test_times_may_be_seconds_clock_times_or_unix_times(tmp_path, text, seconds):
    table = read(tmp_path, f"t,x,y\n{text},0,0\n", columns=None)
    assert (table.times[0], table.dated) == (seconds, seconds > 1e9)


def test_ambiguous_dates_name_the_key_that_settles_them(tmp_path):
    content = "t,x,y\n1/1/1970,0,0\n1/2/1970,0,0\n"
    with pytest.raises(InputError, match=r"line 3, column 't': '1/2/1970' is ambiguous.*day_first"):
        read(tmp_path, content, None)
    assert read(tmp_path, content, None, day_first=True).times[1] == 31 * 86400
    assert read(tmp_path, content, None, day_first=False).times[1] == 86400


def test_rows_without_a_position_or_a_time_are_counted(tmp_path):
    extra = "2025-03-01,,\n2025-03-01,NA,-73\n2025-03-01,0,0\nTotal: 7\n,40,-73\n"
    table = read(tmp_path, CLEAN + extra)
    assert len(table.times) == 3
    assert table.remarks.doubts == (
        "4 rows have no position, and are left out",
        "1 row has no time, and is left out",
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,x,north\n1,2,3", "no column 'y'; its columns are 't', 'x', 'north'"),
        ("t,x,y,x\n1,2,3,4", "2 columns named 'x'"),
        ("1,2,3\n", "has no header"),
        ("", "has no header"),
        ("t,x,y\n", "holds no events"),
        ("t,x,y\n1,,\n", "holds no events; 1 row has no position"),
        ("t,x,y\n1,2,3\n\n1,two,3", "line 4, column 'x': 'two' is no number"),
        ("t,x,y\n1,inf,3", "line 2, column 'x': 'inf' is out of range"),
        ("t,x,y\ninf,2,3", "line 2, column 't': 'inf' is no time"),
        ("t,x,y\n1,2,3\nsoon,2,3", "line 3, column 't': 'soon' is no time"),
        ("t,x,y\n2025-02-30,2,3", "'2025-02-30' is no time"),
        ("t,x,y\n2025-02-03 25:00,2,3", "is no time"),
        ("t,x,y\n5,2,3\n2025-02-03,2,3", "other rows have none"),
        ("t,x,y\n13/1/2025,2,3\n1/13/2025,2,3", "write all dates alike"),
        ("t,x,y,weight\n1,2,3,-1", "column 'weight': '-1' is no weight"),
        ("t,x,y,weight\n1,2,3,nan", "column 'weight': 'nan' is no weight"),
        ("t,lon,lat\n1,40,120", "'120' is no latitude"),
        ("t,x,y\n1,2,5,3,5", "line 2 has 5 cells"),
        ('t,x,y\n1,"1,234",3', "decimal comma or thousands"),
        ("t;x;y\n1;2,5;3.5", "differs from the rest"),
        ('t,x,y\n1,"2,3\n4,5,6\n', "line 2 is not valid CSV"),
        ("t,x,y\n" + "1,2,3\n" * 11, "over the limit of 9 rows"),
        (b"PK\3\4\0\0\0\x08\0\0\xff", "calls.csv"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(layout, "ROWS_MAX", 9)
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, None)


def test_thousands_are_told_from_decimals_by_the_rest_of_the_file(tmp_path):
    assert read(tmp_path, "t;x;y\n1;1.234;0,5\n", None).places.tolist() == [[1234, 0.5]]
    assert read(tmp_path, 't,x,y\n1,"1,234",0.5\n', None).places.tolist() == [[1234, 0.5]]


def load(folder, rows, settings=None, **keys):
    (folder / "a.csv").write_text("\n".join(rows))
    term = {"kind": "events", "file": "a.csv", "sigma": 0.1, "time_sigma": 0.2} | keys
    return density(folder, term, **(settings or {}))


def test_the_order_of_rows_does_not_matter(tmp_path):
    rows = [f"{t},{x},{y}" for t, x, y in np.random.default_rng(0).uniform(-2, 2, (50, 3))]
    one, other = (load(tmp_path, ["t,x,y", *rows[::step]]) for step in (1, -1))
    assert centre(one, 1.0) == pytest.approx(centre(other, 1.0), abs=1e-12)


def test_fit_keeps_the_shape_and_fills_the_duration(tmp_path):
    # At 60° north, two degrees east are as long as one degree north. They straddle the date line.
    rows = ["t,lon,lat", "2025-01-01,179.5,59.5", "2025-01-02,180,60.25", "2025-01-05,-179.5,60.5"]
    built = load(tmp_path, rows, fit=True)
    assert centre(built, 2.5) == pytest.approx([0, 1], abs=0.002)
    assert centre(built, 0.0) == pytest.approx([-1, -1.92], abs=0.01)
    assert centre(built, 10.0) == pytest.approx([1, 1.92], abs=0.01)


def test_fit_keeps_every_event_inside_any_arena(tmp_path):
    rows = [f"0,{x},{y}" for x, y in np.random.default_rng(0).uniform(100, 900, (50, 2))]
    triangle = Arena(vertices=[[0, 0], [4, 0], [0, 3]])
    assert not load(tmp_path, ["t,x,y", *rows], {"arena": triangle}, fit=True).notes()


def test_times_can_be_fitted_alone_as_the_warning_advises(tmp_path):
    rows = ["t,x,y", "09:00:00,1,0.5", "09:00:39,-0.5,0"]
    assert 'fit = "times"' in load(tmp_path, rows).remarks().doubts[0]
    built = load(tmp_path, rows, fit="times")
    found = np.array([centre(built, 0.0), centre(built, 10.0)])
    assert found == pytest.approx(np.array([[1, 0.5], [-0.5, 0]]), abs=0.002)
    assert not built.remarks().doubts
    with pytest.raises(InputError, match='write true, false or "times"'):
        load(tmp_path, rows, fit="time")


def test_without_fit_degrees_become_metres_around_the_centre(tmp_path):
    built = load(tmp_path, ["t,lon,lat", "0,8,47", "5,8,47.00002"])
    assert centre(built, 5.0) == pytest.approx([0, 1.112], abs=0.002)


def test_a_fold_follows_the_local_clock_and_wraps_around(tmp_path):
    rows = ["t,x,y", "2025-03-10 06:00+09:00,0,1", "2025-03-13 12:00,1,0", "2025-03-16 23:59,-1,0"]
    rows += ["2025-03-15 18:00,2,2", "2025-03-15 18:00,-2,-2"]
    day = load(tmp_path, rows, fold="day", fit=True)
    found = np.array([centre(day, t) for t in (2.5, 5.0, 0.1)])
    assert found == pytest.approx(np.array([[0, 1], [1, 0], [-1, 0]]), abs=0.002)
    week = load(tmp_path, rows, fold="week", fit=True, repeat=7.0)
    assert centre(week, 7 + 3.5) == pytest.approx([1, 0], abs=0.002)


def test_a_spreadsheets_day_numbers_are_not_folded_in_silence(tmp_path):
    built = load(tmp_path, ["t,x,y", "45659.02,0,0", "45729.57,1,1"], fold="day", fit=True)
    assert "day numbers" in built.remarks().doubts[0]


def test_events_without_times_are_a_map(tmp_path):
    built = load(tmp_path, ["x,y", "1,0", "-1,1", "9,9"], time_sigma=None)
    assert moments(built, [[0, 0]], 0, 123.0).mass[0] == pytest.approx(2 * 2 * np.pi * 0.1**2)
    assert built.notes() == ["a.csv: 1 of 3 events lie outside the arena"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "no event lies in or near the arena; set fit = true"),
        ({"sigma": 0.001}, "write at least 0.0157"),
        ({"time_sigma": None}, "add `time_sigma`"),
        ({"columns": {"t": "t", "x": "x", "lat": "y"}}, "columns: name the columns of either"),
        ({"file": "b.csv"}, "b.csv: cannot be read"),
    ],
)
def test_terms_that_cannot_work_are_refused(tmp_path, keys, message):
    with pytest.raises(ScenarioError, match=message):
        load(tmp_path, ["t,x,y", "0,500,500"], **keys)
