import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import covey
from covey.cli import main
from covey.protocol.network.keys import generate_keys
from covey.scenario import scenario_to_toml
from covey.scenario.loading import example_names
from tests.real_time import timing_or_coverage
from tests.support import ROOT

PEAK = {"kind": "gaussian", "sigma": 0.3}


def pair(duration, *density, **tables):
    return {
        "duration": duration,
        "arena": {"vertices": np.array([[-2, -2], [2, -2], [2, 2], [-2, 2]])},
        "density": density or [PEAK | {"mean": [0, 1]}],
        "planner": {"horizon": 60},
        "vehicles": {"point": {"model": "double_integrator"}},
        "agents": [
            {"name": name, "vehicle": "point", "start": [np.float32(x), 0]}
            for name, x in (("a", -0.5), ("b", 0.5))
        ],
    } | tables


def python(code, folder):
    (folder / "script.py").write_text(code)
    return subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)


@pytest.fixture
def alone(monkeypatch):
    """Hides whatever else this user is running."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        monkeypatch.setattr(tempfile, "tempdir", folder)
        yield


def slope(points, t):
    return points[:, 0] + 2


def sours(points, t):
    return -1.0 if 0.49 < t < 0.5 else 1.0


def test_the_public_names_load_only_when_they_are_used(tmp_path):
    assert python("import sys, covey; print('numpy' in sys.modules)", tmp_path).stdout == "False\n"
    assert all(getattr(covey, name) for name in covey.__all__)
    assert not hasattr(covey, "Planner")


def test_a_run_is_steered_and_read_back_as_arrays(tmp_path):
    seen = []

    def steer(fleet):
        seen.append((fleet.time, fleet.positions))
        if len(seen) == 5:
            with pytest.raises(covey.InputError, match=r"density\[0\].kind: 'python' is unknown"):
                fleet.set_demand({"kind": "python", "source": "os:getcwd"})
            with pytest.raises(covey.InputError, match=r"density\[0\].mean: the arena is 2-D"):
                fleet.set_demand(PEAK | {"mean": [0, 0, 0]})
            with pytest.raises(covey.InputError, match="coarser grid"):
                fleet.set_demand(*[{"kind": "grid", "values": np.ones((64, 64))}] * 2)
            fleet.set_demand(PEAK | {"mean": np.array([0, -0.5])})

    result = covey.run(pair(4.0), fast=True, out=tmp_path / "run", on_tick=steer)
    assert result.safe
    assert result.positions.shape == (len(result.times), 2, 2) == (123, 2, 2)
    assert result.positions[-1].mean(axis=0) == pytest.approx([0, -0.5], abs=0.02)
    assert seen[-1][1] == pytest.approx(result.positions[-1], abs=0.01)
    assert seen[-1][0] == pytest.approx(4.0, abs=0.1)
    # The best cost of two agents on one Gaussian, which only the live density comes near.
    best = 4 * np.pi * 0.3**4 * (1 - 1 / np.pi)
    assert (result.costs[-1], result.summary["cost"]) == pytest.approx((best, best), rel=0.02)
    assert result.costs[0] > 5 * best
    assert covey.Result(tmp_path / "run").positions.tolist() == result.positions.tolist()


def test_a_function_is_named_so_that_other_processes_find_it(capsys):
    scenario = covey.load(pair(1.0, {"kind": "python", "source": slope}))
    assert scenario.density[0].code().endswith("test_api:slope")
    assert "runs the Python code" in capsys.readouterr().err


def test_a_density_that_fails_at_one_tick_is_refused_before_the_run(tmp_path):
    with pytest.raises(covey.InputError, match=r"returns -1 .* t = 0.495"):
        covey.run(pair(3.0, {"kind": "python", "source": sours}), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_code_is_announced_before_it_runs(tmp_path):
    (tmp_path / "loud.py").write_text("import sys\nprint('ran', file=sys.stderr)\n")
    script = "import covey\nterm = dict(kind='python', source='loud.py:f')\n"
    said = python(script + "covey.run(covey.load('circle', {'density[0]': term}))", tmp_path).stderr
    assert "loud.py: cannot be read" in said  # It is relative to the scenario, which is bundled.
    script += f"term['source'] = '{tmp_path}/loud.py:f'\n"
    said = python(script + "covey.run(covey.load('circle', {'density[0]': term}))", tmp_path).stderr
    assert said.index("runs the Python code") < said.index("ran\n")


def test_a_script_that_agents_would_run_again_is_refused(tmp_path):
    script = "import covey\ndef f(points, t): return 1\n"
    script += "covey.run(covey.load('circle', {'density': [dict(kind='python', source=f)]}))"
    assert "__main__" in python(script, tmp_path).stderr
    with pytest.raises(covey.InputError, match="__main__"):
        covey.run(pair(1.0, {"kind": "python", "source": f"{tmp_path}/script.py:f"}))


def test_overrides_apply_to_a_loaded_scenario_and_bad_ones_are_named(tmp_path):
    scenario = covey.load(covey.load("events"), {"duration": np.float64(5)})
    assert scenario.duration == 5
    assert Path(scenario.density[0].file).is_file()
    with pytest.raises(covey.InputError, match="did you mean 'duration'"):
        covey.load("circle", {"durtion": 5})
    with pytest.raises(covey.InputError, match=r"summary\.json"):
        covey.Result(tmp_path)


@pytest.mark.parametrize("name", example_names())
def test_an_example_is_listed_and_copied_with_its_files(tmp_path, capsys, name):
    assert main(["examples"]) == 0
    assert re.search(rf"^{name} +\w", capsys.readouterr().out, re.MULTILINE)
    assert main(["examples", name, str(tmp_path)]) == 0
    assert covey.load(tmp_path / f"{name}.toml").fingerprint() == covey.load(name).fingerprint()
    assert main(["examples", name, str(tmp_path)]) == 2


def test_the_schema_describes_every_kind(capsys):
    assert main(["schema"]) == 0
    schema = json.loads(capsys.readouterr().out)
    kinds = schema["properties"]["density"]["items"]["discriminator"]["mapping"]
    assert set(kinds) == {"gaussian", "uniform", "events", "raster", "grid", "python"}
    assert "smoothing" in schema["$defs"]["EventsTerm"]["properties"]["sigma"]["description"]


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_the_example_scripts_run(tmp_path, script):
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Safe: True" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("fast", [True, False], ids=["virtual", "processes"])
def test_an_agent_that_restarts_is_told_the_live_demand_again(tmp_path, fast):
    sent = []

    def steer(fleet):
        if not sent:
            sent.append(fleet.set_demand(PEAK | {"mean": [0, -0.5]}))

    faults = [{"kind": "kill", "agent": "b", "at": 1.0, "until": 1.5}]
    result = covey.run(pair(20.0, faults=faults), fast=fast, out=tmp_path / "run", on_tick=steer)
    assert result.safe
    assert result.positions[-1].mean(axis=0) == pytest.approx([0, -0.5], abs=0.05)


@pytest.mark.slow
@pytest.mark.real_time
def test_a_sensor_connects_to_a_running_fleet(tmp_path, alone):
    results, out = [], tmp_path / "run"
    out.mkdir()
    run = threading.Thread(target=lambda: results.append(covey.run(pair(12.0), out=out)))
    run.start()
    south = np.zeros((4, 4))
    south[2, 1:3] = 1
    while run.is_alive():
        try:
            with covey.connect(out) as fleet:
                while run.is_alive() and not fleet.time > 0:
                    time.sleep(0.05)
                assert fleet.positions.shape == (2, 2)
                fleet.set_demand({"kind": "grid", "values": south})
            break
        except covey.RunError:  # It has yet to start.
            time.sleep(0.2)
    run.join()
    assert results[0].safe
    with timing_or_coverage():
        assert results[0].positions[-1].mean(axis=0) == pytest.approx([0, -0.5], abs=0.05)


def free_address():
    """On loopback, with the next port free too."""
    while True:
        with (
            socket.socket() as one,
            socket.socket() as other,
            contextlib.suppress(OSError, OverflowError),
        ):
            one.bind(("127.0.0.1", 0))
            other.bind(("127.0.0.1", one.getsockname()[1] + 1))
            return f"127.0.0.1:{one.getsockname()[1]}"


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*did not acknowledge")
def test_live_demand_needs_the_operators_key(tmp_path):
    tables = pair(5.0, network={"keys": tmp_path / "keys", "world": free_address()})
    tables["agents"] = [tables["agents"][0] | {"address": free_address()}]
    (tmp_path / "fleet.toml").write_text(scenario_to_toml(covey.load(tables)))
    for folder in ("keys", "other"):
        generate_keys(tmp_path / folder, ["a"])
    shutil.copy(tmp_path / "keys/a.key", tmp_path / "other")

    command = [sys.executable, "-m", "covey", "agent", "fleet.toml", "a"]
    state = os.environ | {"STATE_DIRECTORY": str(tmp_path)}
    with subprocess.Popen(
        command, cwd=tmp_path, env=state, stdout=subprocess.PIPE, text=True
    ) as agent:
        try:
            assert any("status:" in line for line in agent.stdout)
            stranger = covey.load(tmp_path / "fleet.toml", {"network.keys": "other"})
            with pytest.raises(covey.RunError, match="no agent answers"), covey.connect(stranger):
                pass
            with covey.connect(tmp_path / "fleet.toml") as fleet:
                fleet.set_demand({"kind": "uniform"})
        finally:
            agent.terminate()
