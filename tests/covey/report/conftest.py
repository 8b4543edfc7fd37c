import shutil

import pytest

from covey.cli import main
from covey.results import coverage
from covey.results.ideal import ideal_cost
from tests.covey.browser import visit  # noqa: F401
from tests.covey.report.runs import TRIO, WALLED


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Three agents for three seconds. One is killed half way."""
    folder = tmp_path_factory.mktemp("report") / "trio"
    assert main(["sim", str(TRIO), "--fast", "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def walled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "walled.toml").write_text(WALLED)
    assert main(["sim", str(folder / "walled.toml"), "--fast", "--out", str(folder / "run")]) == 0
    return folder / "run"


@pytest.fixture(scope="session")
def remembered_ideal_cost():
    found = {}

    def search(density, scenario, agents, times):
        key = repr(
            (density._scenario.density, density.changes, scenario.arena, agents, times.tolist())
        )
        if key not in found:
            found[key] = ideal_cost(density, scenario, agents, times)
        return found[key].copy()

    return search


@pytest.fixture
def run(simulated, tmp_path, monkeypatch, remembered_ideal_cost):
    """A copy to spoil, without its results. Most copies have one ideal, which is sought once."""
    monkeypatch.setattr(coverage, "ideal_cost", remembered_ideal_cost)
    ignore = shutil.ignore_patterns("report.html", "summary.json")
    return shutil.copytree(simulated, tmp_path / "run", ignore=ignore)
