"""The manual's links lead somewhere, and its commands and snippets run as they stand."""

import ast
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from pydantic import ValidationError

import covey
from covey.cli import _parser
from scripts import reference
from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    """Each one's language, what is to be done with which file, and its text."""
    pattern = r'^```(\w+)(?: (title|append)="(.*?)")?\n(.*?)^```'
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.S | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(
        r"\]\(([\w./@-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_path_in_the_source_exists(page):
    pattern = r"`((?:agent|coordinator|hardware|protocol|covey|scripts|tests)/[\w./@-]*)`"
    paths = set(re.findall(pattern, page.read_text(encoding="utf-8"))) - {"agent/_acados"}
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_reference_is_the_schemas_and_lacks_no_key():
    page = reference.page()
    assert reference.PAGE.read_text(encoding="utf-8") == page
    tables = covey.Scenario.model_json_schema()["$defs"]
    inline = {
        "Columns",
        "Location",
        "Wheels",
        "CodePart",
    }  # Each is told with the key that holds it.
    keys = {key for name in tables.keys() - inline for key in tables[name].get("properties", ())}
    unlisted = {key for key in keys if not re.search(rf"[`.\[]{key}[`.\]]", page)}
    assert unlisted <= {"kind", "model", "warnings"}  # Two head their tables, and covey writes one.


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_key_exists(page):
    text = page.read_text(encoding="utf-8")
    for language, _, _, code in blocks(page):
        if language == "python":
            ast.parse(code)
        elif language == "toml":
            try:
                covey.Scenario.model_validate(tomllib.loads(code))
            except ValidationError as error:  # It may be a part of a scenario.
                assert "extra_forbidden" not in [each["type"] for each in error.errors()]
        elif language == "console":
            for line in re.findall(r"^(?:scripts/)?covey (.*)", code, re.M):
                words = shlex.split(line, comments=True)
                _parser(words).parse_args(words)
    for command, rest in re.findall(r"`covey ([a-z]+)( [^`]*)?`", text):
        source = (ROOT / "covey/cli" / f"{command}.py").read_text(encoding="utf-8")
        source += "".join(
            (ROOT / "covey/cli" / f"{n}.py").read_text() for n in ("options", "fleets")
        )
        assert all(f'"{flag}"' in source for flag in re.findall(r"--(?!help)[a-z-]+", rest))


def runs_code(page):
    return any(kind in ("sh", "python") for kind, *_ in blocks(page))


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(runs_code, PAGES)], ids=lambda page: page.name)
def test_a_reader_can_follow_the_page(page, tmp_path):
    """In one shell. A Python block sees the imports of those before it."""
    script, imports = ["set -e"], []
    for language, action, name, code in blocks(page):
        if action:
            script.append(f"cat {'>>' if action == 'append' else '>'} {name} <<'END'\n{code}END")
        elif language == "sh":
            script.append(code)
        elif language == "python":
            script.append("python - <<'END'\n" + "".join(imports) + f"{code}END")
            imports += re.findall(r"^import .*\n", code, re.M)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", "\n".join(script)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for shown in (code for language, _, _, code in blocks(page) if language == "text"):
        assert re.sub(r"\d", "0", shown) in re.sub(r"\d", "0", done.stdout)
    if page.name == "experiments.md":
        assert (tmp_path / "cost.png").stat().st_size > 5000
