import pytest

from covey.common.errors import InputError
from covey.common.text import read_text

TEXT = "name = 'Zürich €'\nx = 1\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89PNG\0\0\0\0", "not a text file"),
        (b"t,x,y\n1,2\0", "not a text file"),
        (b"x" * 11, "over the limit"),
        (None, "cannot be read"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, content, message):
    if content:
        (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"a.csv: .*{message}"):
        read_text(tmp_path / "a.csv", 10)
