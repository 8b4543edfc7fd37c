"""Stolen time excuses a marked assertion about timing or coverage, and nothing else."""

import ast
import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

PREAMBLE = """
import collections, itertools, pytest
from tests import real_time
from tests.real_time import timing_or_coverage

attempts, clock = collections.Counter(), itertools.count()
real_time.processor_times = lambda: (1000 * (now := next(clock)), STOLEN_PER_MILLE * now)

@pytest.fixture
def attempt(request):
    name = request.node.name
    attempts[name] += 1
    with open("attempts", "a") as file:
        print(name, file=file)
    yield attempts[name]
    assert name != "test_late_and_then_unsafe_in_teardown"

def check_safety():
    assert False
"""
LATE = "with timing_or_coverage(): assert False"
# Each body, and its outcome and attempts with 0.5 %, 5 % and 50 % of the time stolen.
STANDS = [("FAILED", 1)] * 3
CASES = {
    "sound": ("with timing_or_coverage(): assert True", [("PASSED", 1)] * 3),
    "late": (LATE, [("FAILED", 1), ("FAILED", 3), ("SKIPPED", 1)]),
    "late_once": (
        "with timing_or_coverage(): assert attempt > 1",
        [("FAILED", 1), ("PASSED", 2), ("SKIPPED", 1)],
    ),
    "late_and_unsafe_on_the_retry": (
        f"assert attempt != 2\n    {LATE}",
        [("FAILED", 1), ("FAILED", 2), ("SKIPPED", 1)],
    ),
    "unsafe_once": (f"assert attempt > 1\n    {LATE}", STANDS),
    "unsafe_in_a_call_from_the_block": ("with timing_or_coverage(): check_safety()", STANDS),
    "unsafe_behind_late": (f"try: assert False\n    finally:\n        {LATE}", STANDS),
    "late_and_then_unsafe_in_teardown": (LATE, STANDS),
    "an_error_in_the_block": ("with timing_or_coverage(): assert 1 / 0", STANDS),
    "a_timeout": ("raise TimeoutError", STANDS),
    "late_in_virtual_time": (LATE, STANDS),
}


@pytest.mark.parametrize(("column", "stolen_per_mille"), list(enumerate([5, 50, 500])))
def test_only_a_marked_assertion_is_retried_or_skipped(tmp_path, column, stolen_per_mille):
    source = f"STOLEN_PER_MILLE = {stolen_per_mille}\n{PREAMBLE}"
    for name, (body, _) in CASES.items():
        marker = "" if "virtual" in name else "@pytest.mark.real_time"
        source += f"\n{marker}\ndef test_{name}(attempt):\n    {body}\n"
    (tmp_path / "test_cases.py").write_text(source)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-v", "--tb=no", "-p", "tests.conftest"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    outcomes = dict(re.findall(r"::test_(\w+) (PASSED|FAILED|SKIPPED)", done.stdout))
    attempts = (tmp_path / "attempts").read_text().split()
    found = {name: (outcome, attempts.count(f"test_{name}")) for name, outcome in outcomes.items()}
    assert found == {name: expected[column] for name, (_, expected) in CASES.items()}
    assert done.returncode == 1


def misplaced_blocks(source):
    """The lines of the marked blocks that do not end a test, or that hold more than assertions."""
    nodes = list(ast.walk(ast.parse(source)))
    endings = [
        node.body[-1]
        for node in nodes
        if isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
    ]
    return [
        node.lineno
        for node in nodes
        if isinstance(node, ast.With)
        and any("timing_or_coverage" in ast.unparse(item) for item in node.items)
        and not (node in endings and all(isinstance(line, ast.Assert) for line in node.body))
    ]


def test_no_marked_block_can_keep_a_safety_assertion_from_running():
    assert misplaced_blocks(f"def test_it():\n    {LATE}\n    assert safe") == [2]
    assert misplaced_blocks(f"def test_it():\n    for run in runs:\n        {LATE}") == [3]
    assert misplaced_blocks(f"def helper():\n    {LATE}") == [2]
    assert misplaced_blocks(f"def test_it():\n    {LATE}; referee(run)") == [2]
    for file in (ROOT / "tests").rglob("*.py"):
        if "timing_or_coverage()" in (source := file.read_text()):
            assert not misplaced_blocks(source), file
