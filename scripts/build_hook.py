"""Builds `covey` from the four folders at the top, and copies acados into it."""

import importlib.util
import shutil
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

_HEADERS = {
    "acados": "acados_c/ocp_nlp_interface.h",
    "BLASFEO": "blasfeo/include/blasfeo.h",
    "HPIPM": "hpipm/include/hpipm_common.h",
    "qpOASES": "qpOASES_e/QProblem.h",
}
_LGPL = Path("/usr/share/common-licenses/LGPL-2.1")
_FOLDERS = ("agent", "coordinator", "hardware", "protocol")


class CoveyHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        if _copy_acados(root / "agent" / "_acados"):
            build_data["pure_python"] = False
            build_data["tag"] = f"py3-none-{next(iter(platform_tags()))}"
        if version != "editable":
            build_data["force_include"] |= {str(root / name): f"covey/{name}" for name in _FOLDERS}


def _copy_acados(target: Path) -> bool:
    """Nothing else of its package. Without acados for this platform, CasADi's tracker serves."""
    spec = importlib.util.find_spec("acados")
    if spec is None or spec.origin is None:
        return False
    source, ignore = Path(spec.origin).parent, shutil.ignore_patterns("__pycache__")
    shutil.rmtree(target, ignore_errors=True)
    for folder in ("install", "acados_template"):
        shutil.copytree(source / folder, target / folder, ignore=ignore)
    (target / "LICENSES.txt").write_text(_notices(target / "install" / "include"))
    return True


def _notices(include: Path) -> str:
    """The acados package has no licence files, but each library's headers begin with its own."""
    parts = [
        f"{name}\n\n{(include / header).read_text(errors='replace').partition('*/')[0]}*/"
        for name, header in _HEADERS.items()
    ]
    lgpl = _LGPL.read_text() if _LGPL.exists() else "https://www.gnu.org/licenses/lgpl-2.1.txt"
    return "\n\n".join([*parts, f"The licence of qpOASES\n\n{lgpl}\n"])
