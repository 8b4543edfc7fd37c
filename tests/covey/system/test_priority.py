"""Guardians outrank agents, and agents their planners, whatever the user is allowed."""

import configparser
import os
import subprocess
import sys
from pathlib import Path

import pytest

from covey.system.spawn import hurry, rank_below_guardians
from tests.covey.deployed import deploy, running, says
from tests.support import ROOT, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="threads have no own priority")


def rank(task):
    """The lower runs first."""
    policies = [os.SCHED_OTHER, os.SCHED_BATCH, os.SCHED_IDLE]
    return os.getpriority(os.PRIO_PROCESS, task), policies.index(os.sched_getscheduler(task))


class Kernel:
    """Linux's rule: anyone may rise in niceness, but fall only to 20 - RLIMIT_NICE."""

    def __init__(self, monkeypatch, nice, allowance):
        self.nice, self.policy, self._least = nice, os.SCHED_OTHER, 20 - allowance
        monkeypatch.setattr(os, "getpriority", lambda *_: self.nice)
        monkeypatch.setattr(os, "setpriority", self._set)
        monkeypatch.setattr(os, "sched_setscheduler", lambda _, p, __: vars(self).update(policy=p))

    def _set(self, which, who, nice):
        if nice < min(self.nice, self._least):
            raise PermissionError
        self.nice = min(nice, 19)


def test_the_order_holds_for_every_allowance_and_every_parent(monkeypatch):
    for allowance in range(41):
        for parent in range(-20, 20):
            guardian = Kernel(monkeypatch, parent, allowance)
            hurry()
            agent = Kernel(monkeypatch, parent, allowance)
            rank_below_guardians()
            assert guardian.nice == min(parent, max(20 - allowance, -17))
            assert agent.nice > guardian.nice or agent.policy == os.SCHED_BATCH
            assert guardian.nice <= agent.nice <= max(guardian.nice, 18)


UNPRIVILEGED = """
import os, resource, sys
from covey.system import spawn
resource.setrlimit(resource.RLIMIT_NICE, (int(sys.argv[1]),) * 2)
os.nice(19)
if os.getuid() == 0:
    os.setpriority(os.PRIO_PROCESS, 0, 3)
    os.setuid(65534)
print(os.nice(0))
getattr(spawn, sys.argv[2])()
print(os.nice(0), os.sched_getscheduler(0) == os.SCHED_BATCH)
"""


@pytest.mark.parametrize("allowance", [0, 25, 37])
def test_an_unprivileged_process_under_a_real_limit(allowance):
    def ranked(function):
        command = [sys.executable, "-c", UNPRIVILEGED, str(allowance), function]
        done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
        if "not allowed to raise" in done.stderr:
            pytest.skip(f"RLIMIT_NICE cannot be raised to {allowance} here")
        parent, nice, batch = done.stdout.split()
        return int(parent), (int(nice), batch == "True")

    (parent, guardian), (_, agent) = ranked("hurry"), ranked("rank_below_guardians")
    assert guardian == (min(parent, 20 - allowance), False) and guardian < agent


def children(pid):
    ids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return {Path(f"/proc/{i}/cmdline").read_text().split("\0")[3]: int(i) for i in ids}


# As root, `setpriv` gives up the right to raise priorities.
NO_ALLOWANCE = ["prlimit", "--nice=0"] + ["setpriv", "--bounding-set=-sys_nice"] * (not os.getuid())


@pytest.mark.parametrize(
    ("command", "prefix"),
    [
        pytest.param("agent", NO_ALLOWANCE, marks=pytest.mark.real_time(asleep=True)),
        *(
            pytest.param(*case, marks=[pytest.mark.slow, pytest.mark.real_time])
            for case in [
                ("agent", []),
                ("agent", [*NO_ALLOWANCE, "nice", "-n", "19"]),
                ("sim", []),
                ("sim", NO_ALLOWANCE),
                ("sim", [*NO_ALLOWANCE, "nice", "-n", "19"]),
            ]
        ),
    ],
)
def test_the_commands_rank_their_processes(tmp_path, command, prefix):
    scenario, _ = deploy(tmp_path, ["127.0.0.1"])
    arguments = ["a"] if command == "agent" else ["--out", tmp_path / "run"]
    with running(scenario, command, *arguments, prefix=prefix) as process:
        if command == "agent":
            says(process, "status:")
        else:
            trace = tmp_path / "run/trace.csv"
            wait_for(lambda: trace.exists() and trace.read_bytes().count(b"\n") > 2)
        started = children(process.pid)
        guardian = started["covey.agent.guardian.process"]
        agent = started.get("covey.sim.programs.agent", process.pid)
        threads = [int(task.name) for task in Path(f"/proc/{agent}/task").iterdir()]
        wait_for(lambda: rank(guardian) < rank(agent), 30)  # The guardian may still be starting.
        assert sum(rank(thread) > rank(agent) for thread in threads) == 1  # The planner's.


def test_the_service_allows_the_guardians_priority(monkeypatch):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(ROOT / "scripts/covey-agent@.service")
    parent, least = (unit["Service"].getint(key) for key in ("Nice", "LimitNICE"))
    Kernel(monkeypatch, parent, 20 - least)
    assert hurry() == -17
