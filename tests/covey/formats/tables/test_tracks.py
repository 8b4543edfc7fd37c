import pytest

from covey.common.errors import InputError
from covey.formats.tables.tracks import read_tracks

CLEAN = "t,id,x,y\n2,ann,1.5,0\n0,ann,0.5,0\n1,7,4,4\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("Tracks of Monday\n\n" + CLEAN.replace(",", ";").replace(".", ",")).encode(),
        CLEAN.replace("t,id", "Time,ID").encode() + b"1,7,4,4\n1.2,ann,,\n\n",
    ],
)
def test_people_move_straight_between_rows_and_are_absent_outside_them(tmp_path, content):
    (file := tmp_path / "tracks.csv").write_bytes(content)
    tracks = read_tracks(file)
    assert {name: [*place] for name, place in tracks.at(1.0).items()} == {
        "ann": [1, 0],
        "7": [4, 4],
    }
    assert list(tracks.at(1.5)) == ["ann"] and not tracks.at(2.1) and tracks.most_at_once == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t,x,y\n0,1,1", "no column 'id'"),
        (CLEAN + "3,ann,one,0", "line 5: 'one' is no number"),
        (CLEAN + "3,ann,,0", "line 5 lacks"),
        (CLEAN + "3,,1,0", "line 5 lacks"),
        (CLEAN + "2,ann,9,9", "'ann' is in two places at 2 s"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, content, cause):
    (file := tmp_path / "tracks.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_tracks(file)
