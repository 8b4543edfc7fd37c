"""Run folders stand alone."""

import errno
import io
import json
import shutil
import tomllib

import numpy as np
import pytest
from PIL import Image

import covey
from covey.cli import main
from covey.coordinator.demand import build_density
from covey.protocol.network.keys import generate_keys
from covey.results import inputs
from covey.results.folder import RunFolder
from covey.results.summary import summarise
from covey.scenario import parse_scenario
from tests.support import ROOT, referee, tables

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1" / "run"
PLACES = np.array([[-1.0, 1.0], [1.0, 1.0], [0.5, -1.0]])
DEMAND = """
from pathlib import Path
import numpy as np
from lib.shapes import bump
print("the demand was loaded")
TOKEN_FILE = "token.txt"
def demand(points, t):
    return bump(points, np.load(Path(__file__).parent / "tables/centre.npy"))
"""
SHAPES = "import numpy as np\nfrom .sizes import WIDTH\n"
SHAPES += "def bump(p, at): return np.exp(-((p - at) ** 2).sum(1) / WIDTH)\n"


def write(folder, files):
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content)
        else:
            np.save(path, content)


def scenario_in(project, *density, **changes):
    return parse_scenario(tables(2, density=list(density), **changes), project / "s.toml")


def saved(project, *density, **changes):
    """The folder of a run that has yet to begin, after it was moved and its project removed."""
    folder = RunFolder.create(scenario_in(project, *density, **changes), project / "run").path
    moved = shutil.move(folder, project.with_name(f"{project.name} moved"))
    shutil.rmtree(project)
    return RunFolder(moved)


def files_in(folder):
    return sorted(str(p.relative_to(folder)) for p in folder.rglob("*") if p.is_file())


def values(folder, time=0.0):
    return build_density(folder.scenario()).values(PLACES, time)


def shade(result):
    """How much of the picture has the colour of demand."""
    pixels = np.asarray(Image.open(io.BytesIO(result._repr_png_())).convert("RGB")).astype(int)
    red, green, blue = np.moveaxis(pixels, 2, 0)
    return ((blue > red + 8) & (red > green + 3)).mean()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A run with every kind of file, and what it gave. Its project is gone."""
    project = tmp_path_factory.mktemp("my project")
    files = {
        "calls 2025.csv": "x,y\n1,1\n1.2,0.8\n",
        "heat.npy": np.eye(4) / 10,
        "demand.py": DEMAND,
        "lib/shapes.py": SHAPES,
        "lib/sizes.py": "WIDTH = 0.3",
        "tables/centre.npy": np.array([-1, 1]),
        "unused.py": "",
        "token.txt": "hush",
        "boat.py": (ROOT / "examples" / "custom_vehicle.py").read_text(),
    }
    write(project, files)
    generate_keys(project / "keys", ["a", "b"])
    boat = {"model": "python", "source": "boat.py:Boat", "radius": 0.1, "parameters": {"drag": 0.5}}
    scenario = scenario_in(
        project,
        {"kind": "events", "file": "calls 2025.csv", "sigma": 0.3},
        {"kind": "raster", "file": "heat.npy"},
        {"kind": "python", "source": "demand.py:demand", "resolution": 0.2},
        duration=0.2,
        vehicles={"car": boat},
        tracker={"horizon": 10, "solver": "casadi"},
        network={"keys": "keys"},
    )
    result = covey.run(scenario, fast=True, out=project / "run")
    costs, fingerprint = result.costs, scenario.fingerprint()
    folder = shutil.move(result.folder, tmp_path_factory.mktemp("archive"))
    shutil.rmtree(project)
    return folder, result.summary, costs, fingerprint


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "moved again")


def test_a_moved_folder_gives_all_that_it_gave(original, run):
    _, summary, costs, fingerprint = original
    assert summary["cost"] > 0
    assert covey.Result(run).costs == pytest.approx(costs)
    before = files_in(run)
    (run / "summary.json").unlink()
    assert main(["report", str(run)]) == 0
    again = json.loads((run / "summary.json").read_text())
    assert (again["cost"], again["safe"]) == (pytest.approx(summary["cost"]), True)
    assert files_in(run) == before
    assert covey.load(run / "scenario.toml").fingerprint() == fingerprint
    referee(run)


def test_a_folder_holds_what_it_needs_and_no_secret(run):
    assert files_in(run / "data") == [
        "boat.py",
        "calls 2025.csv",
        "demand.py",
        "heat.npy",
        "lib/shapes.py",
        "lib/sizes.py",
        "origins.json",
        "tables/centre.npy",
    ]
    written = tomllib.loads((run / "scenario.toml").read_text())
    assert written["density"][0]["file"] == "data/calls 2025.csv"
    assert written["vehicles"]["car"]["source"] == "data/boat.py:Boat"


def test_a_map_is_kept_as_its_outline(tmp_path):
    keys = (
        "resolution: 0.1\norigin: [-2, -2, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.2"
    )
    write(tmp_path / "p", {"room.yaml": f"image: room.png\n{keys}"})
    Image.new("L", (40, 30), 255).save(tmp_path / "p" / "room.png")
    folder = saved(tmp_path / "p", {"kind": "uniform"}, arena={"file": "room.yaml"})
    assert np.ptp(folder.scenario().arena.vertices, axis=0) == pytest.approx([4, 3], abs=0.01)


def test_only_costs_runs_the_code_of_a_folder_and_names_it_first(run, capsys):
    result = covey.Result(run)
    assert result.cost_over_ideal > 1 and "safe=True" in repr(result)
    assert shade(result) < 0.01
    assert capsys.readouterr() == ("", "")
    assert len(result.costs) == len(result.times)
    said = capsys.readouterr()
    assert "was loaded" in said.out and f"runs the Python code '{run}/data/demand.py" in said.err
    assert shade(result) > 0.03


def test_without_its_data_a_folder_loses_only_the_cost(run):
    (run / "data" / "heat.npy").unlink()
    result = covey.Result(run)
    with pytest.raises(covey.InputError, match=r"heat\.npy: cannot be read"):
        _ = result.costs
    assert shade(result) < 0.01
    assert main(["report", str(run)]) == 0
    result = covey.Result(run)
    assert (result.safe, result.summary["cost"], result.cost_over_ideal) == (True, None, None)
    assert any("heat.npy" in warning for warning in result.warnings)


def test_without_its_model_a_report_keeps_the_recorded_verdict_and_says_so(original, run, capsys):
    shutil.rmtree(run / "data")
    (run / "report.html").unlink()
    assert main(["report", str(run)]) == main(["report", str(run)]) == 0
    *notes, last = covey.Result(run).summary["notes"]
    assert notes == original[1]["notes"] and "boat.py: cannot be read" in last
    assert "that the run recorded" in (run / "report.html").read_text()
    (run / "summary.json").unlink()
    assert main(["report", str(run)]) == 2


def test_a_folder_from_before_the_ratio_gets_one_unless_its_data_is_gone(tmp_path):
    result = covey.Result(FORMAT_1)
    assert "cost_over_ideal" not in result.summary and result.warnings == []
    expected = referee(FORMAT_1, "--without", "blue", "--instants", 6)
    assert result.cost_over_ideal == pytest.approx(expected, rel=0.05)

    run = shutil.copytree(FORMAT_1, tmp_path / "run")
    with (run / "scenario.toml").open("a") as file:
        file.write(f'[[density]]\nkind = "raster"\nfile = "{tmp_path}/gone/heat.npy"\n')
    assert covey.Result(run).cost_over_ideal is None
    write(run, {"data/heat.npy": np.zeros((2, 2))})
    assert covey.Result(run).cost_over_ideal == pytest.approx(result.cost_over_ideal, rel=0.01)


def test_files_whose_names_clash_stay_apart(tmp_path):
    names = ["mon/heat.npy", "tue/heat.npy", "wed/HEAT.npy", "mon/heat.npy"]
    write(tmp_path / "p", {name: np.full((2, 2), n + 1) for n, name in enumerate(names[:3])})
    write(tmp_path / "p", {"origins.json": "x,y\n9,9\n", "2": "x,y\n9,9\n"})
    odd = [{"kind": "events", "file": name, "sigma": 0.1} for name in ("origins.json", "2")]
    folder = saved(tmp_path / "p", {"kind": "raster", "file": names, "times": [0, 1, 2, 3]}, *odd)
    scenario = folder.scenario()
    density = build_density(scenario, scenario.density[:1])
    assert [density.values(PLACES, time)[0] for time in range(4)] == pytest.approx([1, 2, 3, 1])
    assert {scenario.locate(term.file).read_text() for term in scenario.density[1:]} == {
        "x,y\n9,9\n"
    }
    assert len({name.casefold() for name in files_in(folder.path / "data")}) == 6


def test_a_raster_keeps_the_sidecar_that_says_what_is_no_data(tmp_path):
    band = "<PAMDataset><PAMRasterBand band='1'><NoDataValue>255</NoDataValue></PAMRasterBand>"
    write(tmp_path / "p", {"heat.png.aux.xml": f"{band}</PAMDataset>"})
    Image.fromarray(np.array([[255, 51], [51, 51]], np.uint8)).save(tmp_path / "p" / "heat.png")
    folder = saved(tmp_path / "p", {"kind": "raster", "file": "heat.png"})
    assert "255" in (folder.path / "data" / "heat.png.aux.xml").read_text()
    assert values(folder)[1] == pytest.approx(0.2)


def test_the_copy_counts_when_the_original_has_been_edited(tmp_path):
    code = "import level\ndef f(points, t): return level.LEVEL"
    write(tmp_path, {"heat.npy": np.ones((2, 2)), "f.py": code, "level.py": "LEVEL = 10"})
    terms = {"kind": "raster", "file": "heat.npy"}, {"kind": "python", "source": "f.py:f"}
    (tmp_path / "level.py").chmod(0o600)
    first = RunFolder.create(scenario_in(tmp_path, *terms), tmp_path / "first")
    assert (first.path / "data" / "level.py").stat().st_mode & 0o777 == 0o600
    assert values(first) == pytest.approx([11] * 3)
    write(tmp_path, {"heat.npy": np.full((2, 2), 2), "level.py": "LEVEL = 20"})
    second = RunFolder.create(scenario_in(tmp_path, *terms), tmp_path / "second")
    assert [values(folder)[0] for folder in (second, first, second)] == pytest.approx([22, 11, 22])


def test_unchanged_code_still_finds_a_file_that_nobody_foresaw(tmp_path):
    code = "from pathlib import Path\n"
    code += "def f(points, t): return float(Path(__file__).with_suffix('.txt').read_text())"
    write(tmp_path, {"f.py": code, "f.txt": "7"})
    scenario = scenario_in(tmp_path, {"kind": "python", "source": "f.py:f"})
    assert values(RunFolder.create(scenario, tmp_path / "run")) == pytest.approx([7] * 3)


def test_a_secret_key_is_not_copied_under_any_name(tmp_path):
    generate_keys(tmp_path / "p" / "keys", ["a"])
    (tmp_path / "p" / "link.csv").symlink_to("keys/a.key_secret")
    terms = [{"kind": "raster", "file": name} for name in ("keys/a.key_secret", "link.csv")]
    assert files_in(saved(tmp_path / "p", *terms).path) == ["scenario.toml"]


@pytest.mark.parametrize("cause", ["MB of data", "No space left"])
def test_what_is_left_out_is_named_and_can_be_added_by_hand(tmp_path, monkeypatch, cause):
    def fill_disk(source, copy, whole=shutil.copyfile):
        if source.name == "big.npy":
            copy.write_bytes(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        whole(source, copy)

    if cause == "MB of data":
        monkeypatch.setattr(inputs, "BYTES_MAX", 10_000)
    else:
        monkeypatch.setattr(shutil, "copyfile", fill_disk)
    write(tmp_path / "p", {"big.npy": np.ones((50, 50)), "small.npy": np.ones((2, 2))})
    terms = [{"kind": "raster", "file": name} for name in ("big.npy", "small.npy")]
    folder = saved(tmp_path / "p", *terms)
    assert files_in(folder.path / "data") == ["origins.json", "small.npy"]
    folder.trace_file.touch()
    warning = summarise(folder, folder.scenario()).warnings[-1]
    assert "big.npy" in warning and cause in warning
    write(folder.path, {"data/big.npy": np.ones((50, 50))})
    assert not inputs.left_out(folder.path)
    assert values(folder) == pytest.approx([2] * 3)
