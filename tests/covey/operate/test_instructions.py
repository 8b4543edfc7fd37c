"""`send`, `release`, `close` and `open`, to agents that are processes."""

import json
import subprocess
import sys

import numpy as np
import pytest

import covey
from covey.agent.core.instructions import Standing
from covey.agent.runtime.standing_file import load_standing, save_standing
from covey.cli import main
from covey.protocol.wire.messages import Absence, Goal, Zone
from tests.covey.buildings import box, building, peak
from tests.covey.deployed import deploy, running, says
from tests.support import small, wait_for


@pytest.mark.slow
@pytest.mark.real_time
def test_the_commands_are_acknowledged_and_outlive_the_agent(tmp_path, capsys):
    scenario, _ = deploy(tmp_path, ["127.0.0.1"])

    def said(status, command, *arguments):
        assert main([command, str(scenario.source), *arguments]) == status
        return "".join(capsys.readouterr())

    with running(scenario, "agent", "a", "--forever") as agent:
        says(agent, "status:")
        assert "Every agent has" in said(0, "send", "a", "-1,-0.5")
        said(0, "close", "one", "0,0", "1,0", "1,1")
        said(0, "close", "two", "-1,1", "-0.5,1", "-1,1.5")
        said(0, "open", "one")
        assert "closed are: two" in said(2, "open", "three")
        (other := tmp_path / "old.toml").write_text(
            scenario.source.read_text().replace("sigma = 0.3", "sigma = 0.4")
        )
        assert main(["send", str(other), "a", "1,1"]) == 2
        assert "outside the arena" in said(2, "send", "a", "9", "9")
    with running(scenario, "agent", "a", "--forever") as agent:
        says(agent, "status:")
        with covey.connect(scenario.source) as fleet:
            assert list(fleet.zones) == ["two"] and fleet.status["a"].goal.tolist() == [-1, -0.5]
            said(0, "release", "a")
            wait_for(lambda: fleet.status["a"].goal is None)


@pytest.mark.slow
@pytest.mark.real_time
def test_a_program_s_loop_in_real_time(tmp_path):
    starts, tracker = [((1.0, 1.0), 0.0), ((1.0, 3.0), 0.0)], {"dt": 0.1, "horizon": 8}
    zone = {"kind": "close", "at": 0.0, "zone": "z", "vertices": box(2.5, 0, 3.5, 2)}
    more = {"people": {}, "tracker": tracker, "duration": 1.0, "instructions": [zone]}
    scenario = building({"vertices": box(0, 0, 6, 4)}, [peak(1, 2)], starts, **more)
    with covey.start(scenario, out=tmp_path / "run") as fleet:
        assert fleet.send("a", to=[5, 1]) == []
        while not fleet.status["a"].arrived:
            assert not fleet.time > 90
            fleet.set_people({"far": [-9.0, 2.0]})
            fleet.run_for(0.05)
        wait_for(lambda: "fallen silent" in fleet.status["b"].reason)
    result, (x, y) = fleet.result, fleet.result.positions[:, 0].T
    assert result.safe and result.summary["finished"] and y[np.abs(x - 3) < 0.5].min() > 2.15
    assert result.positions[-1, 0] == pytest.approx([5, 1], abs=0.15)


def test_what_is_kept_on_disk_follows_the_names_and_a_damaged_file_is_not_trusted(tmp_path):
    scenario, file = small(), tmp_path / "a.standing.json"
    zones = (Zone("z", 3, ((0.0, 0.0), (1.0, 0.0), (1.0, 1.0))),)
    kept = Standing((Absence(0, 1, True),), (Goal(2, 2, (1.0, 0.5)),), zones)
    save_standing(file, scenario, kept)
    assert load_standing(file, scenario) == kept
    reordered = scenario.model_copy(update={"agents": scenario.agents[::-1]})
    assert load_standing(file, reordered)[:2] == ((Absence(2, 1, True),), (Goal(0, 2, (1.0, 0.5)),))
    whole = json.loads(file.read_text())
    flaws = {"arena": "another"}, {"goals": [["a", 1, [0.5]]]}
    for damaged in (
        "{",
        "[]",
        *(json.dumps(whole | flaw) for flaw in flaws),
        json.dumps(whole | {"zones": [["z", 1, [[0, 0], [1, 1]]]]}),
    ):
        file.write_text(damaged)
        assert load_standing(file, scenario) is None


def test_the_emergency_stop_does_not_wait_for_the_solvers_to_load():
    code = "import sys, covey.cli.stop; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "covey.operate.dispatch" in loaded.split() and "casadi" not in loaded.split()
