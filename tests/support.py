"""Small scenarios, and virtual runs that keep everything in memory."""

import contextlib
import random
import re
import socket
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from covey.coordinator.demand import build_density, coverage_cost
from covey.coordinator.geometry.footprints import shortest_way
from covey.models import build_vehicles
from covey.results.safety.observer import Observer
from covey.scenario import parse_scenario
from covey.sim.harness.recording import Recording

ROOT = Path(__file__).resolve().parent.parent
REFEREE = ROOT / "tests" / "referee.py"
COVEY = [sys.executable, "-P", "-m", "covey"]
SQUARE = [[-2, -2], [2, -2], [2, 2], [-2, 2]]
CIRCLING = {"kind": "circle", "center": [0, 0], "radius": 0.9, "period": 4.95}
STARTS = [((0.2, -0.8), 0.8), ((1.2, -0.4), 1.6), ((0.6, 0.4), 2.0), ((-0.6, 0.2), 0.0)]
WINDOW = {"at": 1.2, "until": 2.4}
MESSAGE_FAULTS = {
    "drop": {"probability": 0.6},
    "delay": {"delay": 0.15, "jitter": 0.1},
    "duplicate": {},
    "reorder": {"probability": 0.5},
    "corrupt": {"probability": 0.5},
    "partition": {"groups": [["a"], ["b", "c"]], "one_way": True},
}


def slow_case(*values):
    """A case of a parametrised test that runs only with --slow."""
    return pytest.param(*values, marks=pytest.mark.slow)


def tables(agents=3, **changes):
    """Cars near a circling peak, with short horizons so that a run takes a second or two."""
    starts = STARTS[:agents] if isinstance(agents, int) else agents
    return {
        "duration": 4.0,
        "arena": {"vertices": SQUARE},
        "density": [{"kind": "gaussian", "sigma": 0.3, "path": CIRCLING}],
        "planner": {"horizon": 56, "every": 8},
        "tracker": {"horizon": 10},
        "vehicles": {"car": {"model": "bicycle"}},
        "agents": [
            {"name": name, "vehicle": "car", "start": list(start), "heading": heading}
            for name, (start, heading) in zip("abcdefgh", starts, strict=False)
        ],
    } | changes


def small(agents=3, **changes):
    return parse_scenario(tables(agents, **changes), Path("small.toml"))


class Run:
    def __init__(self, scenario, on_step=lambda fleet: None, until_an_order_fails=False):
        self.scenario, self._records = scenario, defaultdict(list)
        observer = Observer(scenario, build_vehicles(scenario))

        def record(index, record):
            observer.record(index, record)
            self._records[record.topic].append((scenario.names[index], record))

        recording = Recording(scenario, record)
        with contextlib.closing(recording.driver) as driver:
            while driver.step() and not (until_an_order_fails and recording.audit.violations):
                on_step(driver)
        self.trace = recording.trace()
        self.violations = sorted([*observer.violations(self.trace), *recording.audit.violations])

    def records(self, topic, agent=None):
        return [record for name, record in self._records[topic] if agent in (None, name)]

    def events(self, kind, agent=None):
        return [event for event in self.records("/event", agent) if event.kind == kind]

    def speeds(self, since, until=np.inf):
        return self.trace.speeds[(self.trace.times >= since) & (self.trace.times <= until)]

    def cost(self, since, agents=slice(None)):
        late, scenario = self.trace.times >= since, self.scenario
        positions, times = self.trace.positions[late][:, agents], self.trace.times[late]
        return coverage_cost(
            build_density(scenario), positions, times, scenario.arena.walls()
        ).mean()


def covey(*arguments, **options):
    command = [*COVEY, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)


def referee(run, *arguments):
    """Assert that the run passes. Return its cost over the ideal, where that is scored."""
    command = [sys.executable, REFEREE, run / "scenario.toml", run / "trace.csv", *arguments]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    ratio = re.search(r"= (\S+) x ideal", done.stdout)
    return float(ratio[1]) if ratio else None


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def free_ports(count):
    """Loopback ports that are free, each with the next one free too."""
    ports = []
    with contextlib.ExitStack() as stack:
        while len(ports) < count:
            # Below the range from which the kernel picks the ports of outgoing connections.
            port = random.SystemRandom().randrange(20000, 32000, 2)
            with contextlib.suppress(OSError):
                for offset in (0, 1):
                    stack.enter_context(socket.create_server(("127.0.0.1", port + offset)))
                ports.append(port)
    return ports


def distance(a, b):
    """Between two footprints."""
    return np.linalg.norm(shortest_way(a, b), axis=-1)
