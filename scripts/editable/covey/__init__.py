"""Stands in for `covey` in an editable install, and puts the checkout's package in its place.

With the checkout itself on Python's path, `agent`, `tests` and the rest could be imported too.
"""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

_spec = importlib.machinery.PathFinder.find_spec("covey", [str(Path(__file__).parents[3])])
sys.modules["covey"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["covey"])
