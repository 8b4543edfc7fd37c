import shutil

import pytest

from covey.cli import main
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


@pytest.fixture
def run(simulated, tmp_path):
    """A copy to spoil, without its results."""
    ignore = shutil.ignore_patterns("report.html", "summary.json")
    return shutil.copytree(simulated, tmp_path / "run", ignore=ignore)
