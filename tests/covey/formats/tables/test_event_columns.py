"""The unit of a column of numbers, and columns that are not used as their names suggest."""

import datetime

import pytest

from covey.formats.options import Columns
from covey.formats.tables.event_table import read_events
from tests.coordinator.densities import centre, density

WHEN = datetime.datetime(2025, 3, 4, 8, 15, tzinfo=datetime.UTC).timestamp()


def read(folder, text, timed=True, unit=None, **columns):
    (folder / "a.csv").write_text(text)
    return read_events(folder / "a.csv", Columns(**columns) if columns else None, timed, None, unit)


def timed(*times, header="t"):
    return f"{header},x,y\n" + "".join(f"{time},1,1\n" for time in times)


@pytest.mark.parametrize(
    ("zeros", "name"),
    [(0, "seconds"), (3, "milliseconds"), (6, "microseconds"), (9, "nanoseconds")],
)
def test_unix_time_is_read_in_each_of_its_units(tmp_path, zeros, name):
    table = read(tmp_path, timed(*(int(WHEN + later) * 10**zeros for later in (0, 2, 4))))
    assert table.times - WHEN == pytest.approx([0, 2, 4], abs=1e-6)
    assert table.dated
    assert f"its times are read as Unix {name}" in table.remarks.account
    assert "times from 2025-03-04 08:15:00 to 2025-03-04 08:15:04" in table.remarks.account
    assert not table.remarks.doubts


def test_joined_files_may_differ_in_their_unit(tmp_path):
    table = read(tmp_path, timed(int(WHEN), int(WHEN + 1) * 1000, int(WHEN + 2) * 10**9))
    assert table.times - WHEN == pytest.approx([0, 1, 2], abs=1e-6)


def test_another_epoch_is_doubted(tmp_path):
    ticks_of_dot_net = int(WHEN + 62_135_596_800) * 10**7
    assert "from 1990-" in read(tmp_path, timed(ticks_of_dot_net)).remarks.doubts[0]


def test_a_spreadsheets_days_are_doubted_and_then_read_as_dates(tmp_path):
    text = timed(45720.34375, 45721.3958333333)
    (doubt,) = read(tmp_path, text).remarks.doubts
    assert "day numbers, from 2025-03-04 08:15:00 to 2025-03-05 09:30:00" in doubt
    assert 'time_unit = "days"' in doubt
    days, seconds = (read(tmp_path, text, unit=unit) for unit in ("days", "seconds"))
    assert (days.times.tolist(), days.dated) == ([WHEN, WHEN + 25.25 * 3600], True)
    assert (seconds.times[0], seconds.dated) == (45720.34375, False)
    assert not days.remarks.doubts + seconds.remarks.doubts


def test_the_unit_reaches_the_density(tmp_path):
    (tmp_path / "a.csv").write_text("t,x,y\n45720.25,-1,0\n45723.75,1,1\n")
    term = {"kind": "events", "file": "a.csv", "sigma": 0.1, "time_sigma": 600, "fold": "day"}
    built = density(tmp_path, term | {"time_unit": "days"})
    assert centre(built, 6 * 3600) == pytest.approx([-1, 0], abs=0.01)
    assert centre(built, 18 * 3600) == pytest.approx([1, 1], abs=0.01)


@pytest.mark.parametrize(
    ("header", "unit", "seconds"),
    [
        ("time_ms", "milliseconds", 1.5),
        ("Time (µs)", "microseconds", 0.0015),
        ("elapsedMinutes", "minutes", 90_000),
        ("HOUR", "hours", 5_400_000),
    ],
)
def test_a_unit_in_the_header_is_pointed_out(tmp_path, header, unit, seconds):
    text, columns = timed(1500, header=header), {"t": header, "x": "x", "y": "y"}
    assert f'time_unit = "{unit}"' in read(tmp_path, text, **columns).remarks.doubts[0]
    assert read(tmp_path, text, unit=unit, **columns).times == pytest.approx([seconds])


@pytest.mark.parametrize("name", ["weights", "Weight (kg)", "wieght", "count", "call_count", "w"])
def test_a_column_that_may_hold_weights_is_not_ignored_in_silence(tmp_path, name):
    text = f"t,x,y,{name}\n1,1,1,5\n2,2,2,100\n"
    assert f"the column {name!r} is not used" in read(tmp_path, text).remarks.doubts[0]
    for stated, weights in ((name, [5, 100]), ("", [1, 1])):
        table = read(tmp_path, text, t="t", x="x", y="y", weight=stated)
        assert (table.weights.tolist(), table.remarks.doubts) == (weights, ())


def test_every_unused_column_is_listed_and_most_are_no_cause_for_doubt(tmp_path):
    remarks = read(
        tmp_path, "id,x,y,height,t,note\n7,1,2,3,4,hi\n8,,,,,\n" + "9,3,2,1,6,\n" * 3
    ).remarks
    assert remarks == (
        (
            "5 rows, with x from 'x', y from 'y', t from 't'; not used: 'id', 'height', 'note'",
            "x 1 to 3, y 2 to 2",
            "times from 4 to 6 s",
        ),
        ("1 row has no position, and is left out",),
        (),
    )


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({}, "'Timestamp' is not used, so the events are one fixed map"),
        ({"x": "Longitude", "y": "Latitude"}, "degrees are read as metres"),
        ({"lon": "Latitude", "lat": "Longitude"}, "Exchange `lon` and `lat`"),
    ],
)
def test_a_column_in_another_role_than_its_name_suggests_is_doubted(tmp_path, columns, doubt):
    table = read(tmp_path, "Timestamp,Latitude,Longitude\n1,47,8\n", timed=False, **columns)
    assert [doubt in each for each in table.remarks.doubts] == [True]


@pytest.mark.parametrize("total", ["Total,,3,3,105", ",Sum:,3,3,105"])
def test_a_row_of_totals_is_no_event(tmp_path, total):
    table = read(tmp_path, "id,t,x,y,weight\n" + "1,1,1,1,35\n" * 3 + total)
    assert table.weights.tolist() == [35] * 3
    assert table.remarks.notes == ("1 row of totals, from line 5, left out",)
