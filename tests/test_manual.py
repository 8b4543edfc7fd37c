"""The manual's links lead somewhere, and the tutorial's scenario is sound."""

import re

import pytest

from covey.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


@pytest.mark.slow
def test_the_tutorials_scenario_gives_no_warning_but_the_one_that_it_shows(tmp_path, capsys):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    (lab := tmp_path / "lab.toml").write_text("".join(re.findall(r"```toml\n(.*?)```", text, re.S)))
    assert main(["check", str(lab)]) == 0
    assert not re.search(r"Warning: (?!on \d+ core)", capsys.readouterr().out)
    assert main(["check", str(lab), "--set", "agents[0].heading=90"]) == 0
    assert re.search("Warning: .*degrees", capsys.readouterr().out)
