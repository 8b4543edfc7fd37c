"""The command line, with real processes. Each test asserts safety first."""

import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from covey.results.folder import RunFolder
from covey.results.trace import read_trace
from covey.scenario import scenario_to_toml
from tests.foxglove import Opened
from tests.real_time import timing_or_coverage
from tests.support import COVEY, covey, referee, small, wait_for

pytestmark = pytest.mark.real_time

on_linux = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs /proc")


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Simulation:
    def __init__(self, folder, scenario, *arguments):
        folder.mkdir(exist_ok=True)
        (folder / "fleet.toml").write_text(scenario_to_toml(scenario))
        self.scenario, self.run = scenario, folder / "run"
        command = [*COVEY, "sim", folder / "fleet.toml", "--out", self.run, *arguments]
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def trace(self):
        file = RunFolder(self.run).trace_file
        return read_trace(file, self.scenario) if file.exists() else None

    def wait_until_moving(self, agent=slice(None)):
        wait_for(lambda: (trace := self.trace()) and (trace.speeds[-1:, agent] > 0.3).any())

    def children(self):
        """Each child's id, by its program and label."""
        pid = self.process.pid
        ids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        words = {int(i): Path(f"/proc/{i}/cmdline").read_text().split("\0") for i in ids}
        return {(line[3].rpartition(".")[2], line[4]): child for child, line in words.items()}

    def finish(self):
        output = self.process.communicate(timeout=180)[0]
        assert "Traceback" not in output, output
        return output, json.loads((self.run / "summary.json").read_text())

    def close(self):
        self.process.terminate()
        self.process.communicate(timeout=60)


@pytest.mark.slow
def test_one_seed_gives_one_trace_on_any_number_of_cores(tmp_path):
    file = tmp_path / "fleet.toml"
    file.write_text(
        scenario_to_toml(small(2, duration=1.5, faults=[{"kind": "drop", "probability": 0.5}]))
    )
    script = "import covey.sim.runner as r, covey.cli as c; r._POOL_WORTH_AGENT_S = 0; c.main()"
    pooled = [
        COVEY[0],
        "-c",
        script,
        "sim",
        file,
        "--fast",
        "--seed",
        "1",
        "--out",
        tmp_path / "pooled",
    ]
    subprocess.run(pooled, check=True, capture_output=True)
    for out, seed in (("same", 1), ("other", 2)):
        assert covey("sim", file, "--fast", "--seed", seed, "--out", tmp_path / out).returncode == 0
    pooled, same, other = (
        (tmp_path / out / "trace.csv").read_bytes() for out in ("pooled", "same", "other")
    )
    assert pooled == same != other and same.startswith(b"t,agent,x,y,")


@on_linux
@pytest.mark.slow
def test_two_runs_at_once_each_leave_a_whole_run_folder(tmp_path):
    with contextlib.ExitStack() as stack:
        runs = [
            stack.enter_context(
                contextlib.closing(Simulation(tmp_path / name, small(2, duration=2.0)))
            )
            for name in "xy"
        ]
        outputs, summaries = zip(*(simulation.finish() for simulation in runs), strict=True)
    for simulation, output, summary in zip(runs, outputs, summaries, strict=True):
        assert summary["safe"] and summary["least_gap"] > 0, output
        referee(simulation.run)
        assert simulation.process.returncode == 0, output
        files = {path.name for path in simulation.run.iterdir()}
        assert files == {
            "scenario.toml",
            "summary.json",
            "report.html",
            "trace.csv",
            "a.mcap",
            "b.mcap",
        }
        assert summary["format"] == 1 and summary["agents"]["a"]["tick_ms"]["p99"]
    with timing_or_coverage():
        assert all(summary["agents"]["a"]["commits"] for summary in summaries)


@on_linux
@pytest.mark.parametrize(
    "number",
    [
        signal.SIGINT,
        *(pytest.param(n, marks=pytest.mark.slow) for n in (signal.SIGTERM, signal.SIGKILL)),
    ],
)
@pytest.mark.slow
def test_a_signal_stops_the_cars_and_leaves_no_process(number, tmp_path):
    with contextlib.closing(Simulation(tmp_path, small(2, duration=600.0))) as simulation:
        simulation.wait_until_moving()
        children = simulation.children()
        assert len(children) == 5
        simulation.process.send_signal(number)
        simulation.process.wait(120)
        wait_for(lambda: not any(map(is_running, children.values())))
        if number != signal.SIGKILL:
            output, summary = simulation.finish()
            assert summary["safe"] and simulation.trace().speeds[-1].max() < 0.1
            assert simulation.process.returncode == 1 and "unfinished" in output
            assert all(agent["alive"] for agent in summary["agents"].values())


@on_linux
def test_covey_stop_halts_a_running_fleet_until_it_is_lifted(tmp_path):
    with contextlib.closing(Simulation(tmp_path, small(2, duration=600.0))) as simulation:
        simulation.wait_until_moving()
        assert "every agent has acknowledged" in covey("stop", simulation.run).stdout
        told = simulation.trace().times[-1]
        trace = wait_for(lambda: (trace := simulation.trace()).times[-1] > told + 2.5 and trace)
        assert trace.speeds[trace.times > told + 1.5].max() < 0.01
        assert covey("stop", simulation.run, "--lift").returncode == 0
        simulation.wait_until_moving()


@on_linux
@pytest.mark.slow
def test_the_survivors_cover_after_kill_9(tmp_path):
    scenario = small(4, duration=25.0, planner={})
    with contextlib.closing(Simulation(tmp_path, scenario)) as simulation:
        wait_for(lambda: (trace := simulation.trace()) and trace.times.max(initial=0) > 5)
        os.kill(simulation.children()["agent", "b"], signal.SIGKILL)
        _, summary = simulation.finish()
    speeds = simulation.trace().speeds[-150:].max(axis=0)
    assert summary["safe"] and speeds[1] < 1e-3
    referee(simulation.run, "--without", "b")
    assert [agent["alive"] for agent in summary["agents"].values()] == [1, 0, 1, 1]
    with timing_or_coverage():
        assert np.delete(speeds, 1).min() > 0.2


@on_linux
@pytest.mark.slow
def test_freezes_and_restarts_are_real_signals(tmp_path):
    faults = [
        {"kind": "freeze", "agent": "a", "at": 2.0, "until": 3.0},
        {"kind": "restart", "agent": "b", "at": 4.0},
    ]
    with contextlib.closing(
        Simulation(tmp_path, small(3, duration=20.0, faults=faults))
    ) as simulation:
        output, summary = simulation.finish()
    assert summary["safe"] and simulation.process.returncode == 0, output
    assert (simulation.run / "b.2.mcap").exists() and summary["agents"]["a"]["ticks"] < 590
    opened = Opened(*sorted(simulation.run.glob("*.mcap")))  # That of the killed agent too.
    assert all(opened.messages(f"/{name}/scene/map") for name in "abc")
    assert opened.files[2]["topics"]["/b/pose"]["messages"]
    with timing_or_coverage():
        assert simulation.trace().speeds[-150:].max(axis=0).min() > 0.2
