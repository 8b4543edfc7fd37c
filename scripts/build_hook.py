"""Copies acados, and nothing else, from the build environment into covey's wheel."""

import importlib.util
import shutil
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class AcadosHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        spec = importlib.util.find_spec("acados")
        if spec is None or spec.origin is None:
            return  # No acados for this platform: the CasADi tracker takes over.
        source, target = Path(spec.origin).parent, Path(self.root, "agent", "_acados")
        shutil.rmtree(target, ignore_errors=True)
        for folder in ("install", "acados_template"):
            shutil.copytree(
                source / folder, target / folder, ignore=shutil.ignore_patterns("__pycache__")
            )
        shutil.copy(Path(self.root, "docs", "third-party.md"), target / "LICENSES.md")

        from packaging.tags import platform_tags

        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{next(iter(platform_tags()))}"
