import base64
import functools
import importlib
import io
import os
import subprocess
import sys
import tempfile
import threading
import tomllib
import types
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from PIL import Image

import covey
from covey.common.colours import agent_colours
from covey.coordinator.demand import build_density
from covey.models import build_vehicles
from covey.scenario import snapshots
from tests.support import ROOT, tables

pytestmark = pytest.mark.filterwarnings("error:.*defined anew")
NOTEBOOK = ROOT / "examples" / "notebook.ipynb"
MODEL = """
import casadi as ca, covey
gain = 1.0
class Puck(covey.VehicleModel):
    state_bounds, input_bounds = (covey.FREE,) * 2, ((-1, 1),) * 2
    speed_max, accel_max, deceleration = 1.42, 0.0, 50.0
    def dynamics(self, x, u): return gain * u
    def brake(self, x, dt): return ca.vertcat(0, 0)
"""


@pytest.fixture
def cells(monkeypatch):
    """A main module without a file, as a notebook has."""
    monkeypatch.setitem(sys.modules, "__main__", main := types.ModuleType("__main__"))
    return vars(main)


def with_density(function):
    return covey.load(tables(density=[{"kind": "python", "source": function, "resolution": 1.0}]))


def level(scenario):
    return build_density(scenario).values(np.zeros((1, 2)), 0.0).item()


def speed(model):
    vehicles = {"car": {"model": "python", "source": model, "radius": 0.1}}
    vehicle = build_vehicles(covey.load(tables(vehicles=vehicles)))[0]
    return vehicle.step(np.zeros(2), np.ones(2))[0] / vehicle.dt


def test_the_version_is_that_of_the_project():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert covey.__version__ == project["version"]


def test_a_model_follows_every_edit_of_its_cell_and_of_the_values_that_it_uses(cells):
    exec(MODEL, cells)
    assert speed(cells["Puck"]) == pytest.approx(1.0)
    cells["gain"] = 0.5
    assert speed(cells["Puck"]) == pytest.approx(0.5)
    assert cells["Puck"]().dynamics(None, 1.0) == 0.5  # The user's own class is left as it was.
    old = cells["Puck"]
    exec(MODEL.replace("gain * u", "gain * u / 4"), cells)
    assert speed(cells["Puck"]) == pytest.approx(0.25)
    with pytest.warns(UserWarning, match="Puck has been defined anew"):
        assert speed(old) == pytest.approx(1.0)


def test_mistakes_in_a_cell_are_named(cells):
    exec("def f(points, t):\n    return 1 / 0", cells)
    with pytest.raises(covey.InputError, match=r"by zero \(line 2 of the cell or file with f\)"):
        level(with_density(cells["f"]))
    exec(MODEL, cells)
    with pytest.raises(covey.InputError, match="give the class Puck itself"):
        speed(cells["Puck"]())


def test_a_loaded_scenario_keeps_the_density_that_it_was_given(cells):
    exec("heights = [3.0]\ndef f(points, t): return heights[0]", cells)
    first, same = with_density(cells["f"]), with_density(cells["f"])
    cells["heights"][0] = 4.0
    second = with_density(cells["f"])
    assert (level(first), level(second)) == (3.0, 4.0)
    assert first.fingerprint() == same.fingerprint() != second.fingerprint()


class Level:
    def __init__(self, height):
        self.height = height

    def __call__(self, points, t, more=0):
        return self.height + more

    @classmethod
    def five(cls, points, t):
        return 5


@pytest.mark.parametrize(
    "function",
    [
        lambda points, t: 5,
        Level(5),
        Level(5).__call__,
        Level.five,
        functools.partial(Level(2), more=3),
    ],
    ids=["lambda", "object", "method", "classmethod", "partial"],
)
def test_any_callable_is_a_density(function):
    assert level(with_density(function)) == 5


def test_a_snapshot_loads_in_another_process_without_the_users_modules(
    cells, tmp_path, monkeypatch
):
    (tmp_path / "my_levels.py").write_text("def level(): return 6.0")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "my_levels", importlib.import_module("my_levels"))
    exec("import my_levels\ndef f(points, t): return my_levels.level()", cells)
    file = with_density(cells["f"]).density[0].source.removesuffix(":f")
    (tmp_path / "my_levels.py").unlink()
    code = f"import runpy; print(runpy.run_path({file!r})['f'](None, 0))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "6.0\n"


def test_a_snapshot_from_another_python_is_refused_before_it_is_unpickled(tmp_path):
    file = Path(with_density(lambda points, t: 1).density[0].source.removesuffix(":function"))
    (tmp_path / "old.py").write_text(file.read_text().replace(str(sys.version_info[:2]), "(3, 9)"))
    with pytest.raises(covey.InputError, match=r"only Python 3\.\d+ can load it"):
        level(with_density(f"{tmp_path}/old.py:function"))


def test_what_cannot_be_saved_is_refused_in_a_sentence(monkeypatch, tmp_path):
    lock, table = threading.Lock(), np.ones(1000)
    with pytest.raises(covey.InputError, match=r"cannot be saved for the agents \(.*lock"):
        with_density(lambda points, t: lock)
    monkeypatch.setenv("COVEY_CACHE", os.devnull)
    with pytest.raises(covey.InputError, match="set COVEY_CACHE"):
        with_density(lambda points, t: table[0])
    monkeypatch.setattr(snapshots, "BYTES_MAX", 5000)
    with pytest.raises(covey.InputError, match="only the part that it needs"):
        with_density(lambda points, t: table[0])


@pytest.mark.slow
def test_the_example_notebook_runs_in_a_real_kernel(tmp_path, monkeypatch):
    notebook = nbformat.read(NOTEBOOK, 4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    for name in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):  # So that the kernel is this Python's.
        monkeypatch.setenv(name, str(tmp_path / "settings"))
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    client.km = client.create_kernel_manager()
    with tempfile.TemporaryDirectory(dir="/tmp") as sockets:  # Their paths must be short.
        client.km.transport, client.km.ip = "ipc", f"{sockets}/kernel"
        client.execute(cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output.get("name") == "stderr"]

    shown = [output.data for output in outputs if "image/png" in output.get("data", {})]
    folders = sorted((tmp_path / "runs").iterdir())
    for data, folder, source in zip(shown, folders, ([0.5, 0.5], [-0.6, -0.2]), strict=True):
        result = covey.Result(folder)
        assert data["text/plain"] == repr(result)
        assert result.safe and result.cost_over_ideal < 1.1 and not result.warnings
        assert result.positions[-1].mean(axis=0) == pytest.approx(source, abs=0.1)
        late = result.costs[2 * len(result.times) // 3 :]  # From the snapshot, without the kernel.
        assert late.mean() == pytest.approx(result.summary["cost"])
        picture = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))).convert("RGB")
        areas = {"#" + bytes(colour).hex(): count for count, colour in picture.getcolors(2**20)}
        assert all(areas[colour] > 150 for colour in agent_colours(result.names))
