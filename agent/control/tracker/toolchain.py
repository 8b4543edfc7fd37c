"""Finds acados, and builds each tracking problem once into the user's cache."""

import contextlib
import ctypes
import importlib.util
import json
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from covey.agent.control.tracker.problem import (
    DEPTH_MAX,
    SLACK_LINEAR,
    SLACK_QUADRATIC,
    TrackingProblem,
)
from covey.system.compiler import SUFFIX, ToolchainError, cached_library, compiler, run

_HERE = Path(__file__).resolve().parent
_BUNDLED, _BUNDLED_VERSION = _HERE.parents[1] / "_acados", "0.2.2"


class Install(NamedTuple):
    root: Path
    """Holds `include`, `lib` and `bin`."""
    template: Path
    """The `acados_template` package."""

    @property
    def is_bundled(self) -> bool:
        return self.root == _BUNDLED / "install"

    @property
    def renderer(self) -> Path:
        """acados downloads it on first use, so a fresh install may lack one. Then ours serves."""
        own = self.root / "bin" / "t_renderer"
        return own if own.exists() else _BUNDLED / "install" / "bin" / "t_renderer"

    def is_whole(self) -> bool:
        return all(path.exists() for path in self._parts())

    def require_whole(self) -> None:
        for path in self._parts():
            if not path.exists():
                raise ToolchainError(f"{path} is missing")

    def label(self) -> str:
        if self.is_bundled:
            return f"{_BUNDLED_VERSION}, bundled"
        return f"{self._version()}, from {self.root}"

    def _parts(self) -> tuple[Path, ...]:
        return self.library("acados"), self.root / "include", self.renderer, self.template

    def _version(self) -> str:
        """acados keeps none in its files, so only a checkout can tell."""
        with contextlib.suppress(OSError):
            command = ["git", "-C", str(self.root), "describe", "--tags"]
            if (self.root / ".git").exists():
                done = subprocess.run(command, capture_output=True, text=True, check=False)
                return done.stdout.strip().removeprefix("v") or "of an unknown version"
        return "of an unknown version"

    def library(self, name: str) -> Path:
        return self.root / "lib" / f"lib{name}{SUFFIX}"


def installs() -> Iterator[Install]:
    """The user's own acados first, then the one in covey's wheel."""
    if own := os.environ.get("ACADOS_SOURCE_DIR"):
        spec = importlib.util.find_spec("acados_template")
        template = Path(own, "interfaces", "acados_template", "acados_template")
        yield Install(Path(own), Path(spec.origin).parent if spec and spec.origin else template)
    yield Install(_BUNDLED / "install", _BUNDLED / "acados_template")


class Loaded(NamedTuple):
    library: ctypes.CDLL
    origin: str
    """Which acados this is, and why it is not the user's own, if they have named one."""


def load_solver(problem: TrackingProblem) -> Loaded:
    failure, passed_over = "there is no acados for this platform", ""
    for install in installs():
        try:
            install.require_whole()
            library = _load(install, _built(install, describe(problem)))
            return Loaded(library, install.label() + passed_over)
        except (ToolchainError, OSError) as error:
            if not install.is_bundled:
                failure = f"the one in ACADOS_SOURCE_DIR cannot be used: {error}"
                passed_over = f", because {failure}"
            elif install.is_whole():
                failure = str(error)
    raise ToolchainError(failure)


def describe(problem: TrackingProblem) -> dict[str, Any]:
    """All that `generate.py` needs, as JSON."""
    return {
        "step": problem.step.serialize(),
        "excess": problem.excess.serialize(),
        "horizon": problem.horizon,
        "weights": problem.weights.tolist(),
        "input_bounds": list(zip(problem.input_low, problem.input_high, strict=True)),
        "slack_linear": SLACK_LINEAR,
        "slack_quadratic": SLACK_QUADRATIC,
        "depth": DEPTH_MAX,
        "sizes": {
            "HORIZON": problem.horizon,
            "STATES": problem.vehicle.states,
            "INPUTS": problem.vehicle.inputs,
            "PLANES": problem.excess.size1_in(1),
        },
    }


def template_environment(install: Install, scratch: Path) -> dict[str, str]:
    """What `acados_template` needs to find its files."""
    # It puts these paths in commands unquoted, so give it ones without spaces.
    root = scratch / "install"
    root.symlink_to(install.root.resolve())
    (scratch / "t_renderer").symlink_to(install.renderer.resolve())
    return {
        "ACADOS_SOURCE_DIR": str(root),
        "ACADOS_PYTHON_INTERFACE_PATH": str(install.template),
        "TERA_PATH": str(scratch / "t_renderer"),
    }


def load_acados(install: Install) -> None:
    """The libraries have no rpath, so each must be loaded before those that need it."""
    if platform.machine() == "x86_64" and install.is_bundled:
        cpu = Path("/proc/cpuinfo")
        if cpu.exists() and "avx2" not in cpu.read_text():
            raise ToolchainError("the bundled acados needs a processor with AVX2")
    solvers = [f"lib{name}*{SUFFIX}*" for name in ("qpOASES_e", "daqp", "qdldl", "osqp")]
    optional = [path for pattern in solvers for path in (install.root / "lib").glob(pattern)]
    for path in (*map(install.library, ("blasfeo", "hpipm")), *optional, install.library("acados")):
        ctypes.CDLL(str(path))


def _load(install: Install, library: Path) -> ctypes.CDLL:
    load_acados(install)
    # PyDLL keeps the interpreter during a solve. Winning it back from the planner takes longer.
    return ctypes.PyDLL(str(library))


def _built(install: Install, description: dict[str, Any]) -> Path:
    files = (_HERE / "generate.py", _HERE / "solve.c", install.library("acados"))
    return cached_library(
        [json.dumps(description).encode(), *(file.read_bytes() for file in files)],
        # The name is in every symbol, so that two solvers in one process cannot be mixed up.
        lambda name, library: _build(install, description | {"name": name}, library),
    )


def _build(install: Install, description: dict[str, Any], library: Path) -> None:
    command, scratch = compiler(), library.parent
    (scratch / "problem.json").write_text(json.dumps(description))
    environment = os.environ | template_environment(install, scratch)
    environment["PYTHONPATH"] = os.pathsep.join([str(install.template.parent), *sys.path[1:]])
    run([sys.executable, "-P", "-W", "ignore", str(_HERE / "generate.py")], scratch, environment)

    name, code, include = description["name"], scratch / "code", install.root / "include"
    header = (include / "acados_c" / "ocp_nlp_interface.h").read_text()
    reset = re.search(r"_acados_reset\((.*)\)", (code / f"acados_solver_{name}.h").read_text())
    defines = description["sizes"] | {
        # From 0.5.5 on a reset has three more switches, of which none is wanted.
        "RESET_ARGUMENTS": "1" + ",0" * (reset[1].count(",") - 1 if reset else 0),
        "SOLVER(x)": f"{name}_##x",
        "SOLVER_HEADER": f'"acados_solver_{name}.h"',
        "FREE_HEADER": f'"acados_solver_{name}_free.h"',
        "SETTERS_TAKE_BOTH": int(bool(re.search(r"ocp_nlp_out_set\([^)]*ocp_nlp_in", header))),
    }
    sources = [_HERE / "solve.c", scratch / "breach.c"]
    for folder, solver in ((code, name), (free := scratch / "free", f"{name}_free")):
        sources += [folder / f"acados_solver_{solver}.c", *folder.glob(f"{solver}_*/*.c")]
    folders = [code, free, include, include / "blasfeo" / "include", include / "hpipm" / "include"]
    command += ["-O2", "-o", str(library), *map(str, sources)]
    command += [f"-D{key}={value}" for key, value in defines.items()]
    command += [f"-I{folder}" for folder in folders]
    command += [f"-L{install.root / 'lib'}", "-lacados", "-lhpipm", "-lblasfeo", "-lm"]
    run(command, scratch, environment)
