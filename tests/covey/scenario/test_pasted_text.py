import pytest

from covey.common.errors import InputError
from covey.scenario import load_scenario


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.toml", "```toml\nformat = 1\n```", "Markdown fence"),
        ("a.toml", "format = 1\nduration =\u00a05", "line 2.*no-break"),
        ("a.toml", "[arena]\nfile = \u201ca.kml\u201d", "curly quotes"),
        ("a.toml", "[arena]\nheight = [\u22121, 1]", "typeset minus"),
        ("a.toml", '[arena]\nfile = "C:\\maps\\a.kml"', "write a path with /"),
        ("a.toml", "format = = 1  # Bob\u2019s", "correct it there"),
        ("a.yaml", "image:\u00a0a.pgm\nnegate: 0", "line 1: it holds a no-break"),
        ("a.geojson", "// a field\n{}", "no such comments"),
        ("a.plan", "", "the file is empty"),
        ("a.kml", "```xml\n<kml/>\n```", "Markdown fence"),
    ],
)
def test_a_slip_that_comes_with_pasting_is_named(tmp_path, name, text, cause):
    (tmp_path / "a.toml").write_text(f'[arena]\nfile = "{name}"')
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "a.toml")
