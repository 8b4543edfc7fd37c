import sys

import pytest

from covey.common.code import load_object
from covey.common.errors import InputError

IMPORTS = {
    "plain": "import helpers\ndef f(): return helpers.LEVEL",
    "from": "from helpers import LEVEL\ndef f(): return LEVEL",
    "late": "def f():\n    import helpers\n    return helpers.LEVEL",
    "dotted": "import lib.inner\ndef f(): return lib.inner.LEVEL",
    "renamed": "import lib.inner as inner\ndef f(): return inner.LEVEL",
    "submodule": "from lib import inner\ndef f(): return inner.LEVEL",
    "namesake": "def f():\n    from f import LEVEL\n    return LEVEL",
}


def project(folder, code, level):
    (folder / "lib").mkdir(parents=True, exist_ok=True)
    (folder / "lib" / "__init__.py").touch()
    (folder / "lib" / "inner.py").write_text("from helpers import LEVEL")
    (folder / "main.py").write_text(code)
    for name in ("helpers.py", "f.py"):
        (folder / name).write_text(f"LEVEL = {level}")
    return load_object("main.py:f", folder)


@pytest.mark.parametrize("code", IMPORTS.values(), ids=IMPORTS)
def test_each_file_gets_its_own_neighbours_as_they_are_now(tmp_path, code):
    one, two = project(tmp_path / "one", code, 1), project(tmp_path / "two", code, 2)
    assert (one(), two()) == (1, 2)
    assert load_object("main.py:f", tmp_path / "one") is one
    assert project(tmp_path / "one", code, 3)() == 3
    assert not {"helpers", "lib", "f"} & set(sys.modules)
    assert not list(tmp_path.rglob("__pycache__"))


def test_a_neighbour_does_not_hide_an_installed_module(tmp_path):
    for name in ("numpy", "random", "covey"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit")
    code = "import covey, numpy, random\nf = covey.FREE, numpy.pi, random.choice([5])"
    assert project(tmp_path, code, 0)[1:] == (pytest.approx(3.14159, abs=1e-5), 5)


def test_a_fault_in_a_neighbour_is_named_by_its_line(tmp_path):
    with pytest.raises(InputError, match=r"ZeroDivisionError.*helpers\.py, line 1"):
        project(tmp_path, IMPORTS["plain"], "1 / 0")
