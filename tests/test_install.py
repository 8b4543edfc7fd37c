"""covey is one package, however it is installed."""

import subprocess
import sys
import tarfile
import zipfile

import pytest

from tests.support import ROOT, tables

NAMES = "agent", "coordinator", "hardware", "protocol"
MODEL = """
import covey
import hardware


class Puck(covey.VehicleModel):
    state_bounds = (covey.FREE, covey.FREE, (-1, 1), (-1, 1))
    input_bounds = ((-2, 2), (-2, 2))
    speed_max, accel_max, deceleration = 1.42, 2.83, hardware.DECELERATION

    def dynamics(self, x, u):
        return hardware.stack(x[2:], u)

    def brake(self, x, dt):
        return -x[2:] / hardware.braking_time(x[2:], dt)
"""
HARDWARE = """
import casadi

DECELERATION, stack = 2.0, casadi.vertcat


def braking_time(velocity, dt):
    return casadi.sqrt(casadi.fmax(casadi.sumsqr(velocity) / DECELERATION**2, dt**2))
"""


def test_the_repository_holds_no_symbolic_link():
    """Some tools unpack one as a text file."""
    listed = subprocess.run(
        ["git", "ls-files", "--stage"], cwd=ROOT, capture_output=True, text=True
    )
    if listed.returncode:
        pytest.skip("this is not a git checkout")
    assert [line for line in listed.stdout.splitlines() if line.startswith("120000")] == []


def test_nothing_but_covey_can_be_imported(tmp_path):
    code = f"import importlib.util as u; assert not any(map(u.find_spec, {(*NAMES, 'scripts')}))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.slow
@pytest.mark.real_time
def test_a_script_beside_modules_of_the_same_names_runs_in_real_time(tmp_path):
    for name in NAMES:
        (tmp_path / f"{name}.py").write_text(HARDWARE if name == "hardware" else "raise SystemExit")
    (tmp_path / "puck.py").write_text(MODEL)
    puck = {"model": "python", "source": "puck.py:Puck", "radius": 0.08}
    scenario = tables(2, duration=1.0, vehicles={"car": puck})
    script = f"import covey\nresult = covey.run({scenario})\n"
    script += "assert result.safe and result.summary['finished']"
    (tmp_path / "main.py").write_text(script)
    subprocess.run([sys.executable, "main.py"], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_a_wheel_built_from_the_sdist_holds_one_package_with_acados(tmp_path):
    """Building needs the package index."""
    # The sdist and then the wheel are built elsewhere, so this checkout's acados stays as it is.
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        assert not any(member.issym() or "/_acados" in member.name for member in sdist)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        files = wheel.namelist()
    assert {file.split("/")[0] for file in files if ".dist-info" not in file} == {"covey"}
    assert {f"covey/{name}/__init__.py" for name in NAMES} <= set(files)
    assert len(files) == len(set(files)) and not any("__pycache__" in file for file in files)
    has_acados = "covey/agent/_acados/LICENSES.txt" in files
    assert has_acados == (ROOT / "agent" / "_acados").exists()
