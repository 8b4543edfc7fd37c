import numpy as np
import pytest

from covey.cli import main
from covey.protocol.log.records import DemandRecord, EventRecord
from covey.report.chart import thinned
from covey.report.scene import packed
from covey.results.folder import RunFolder
from covey.sim.runner import conclude
from tests.covey.report.runs import TRIO, data, line, report, rewrite, truth, unpacked, verdict

DT = 0.033


def brute_cost(sites, peak):
    x, y = np.meshgrid(np.arange(-1.995, 2, 0.01), np.arange(-1.495, 1.5, 0.01))
    points = np.stack([x, y], axis=-1)[y - x <= 2.5]
    weights = np.exp(-((points - peak) ** 2).sum(axis=1) / (2 * 0.3**2))
    return ((points[:, None] - sites) ** 2).sum(axis=2).min(axis=1) @ weights * 1e-4


def peak_at(time):
    return 0.5 * np.array([np.cos(2 * np.pi * time / 6), np.sin(2 * np.pi * time / 6)])


def brightest(pictures, number):
    picture = pictures[number, 0]
    row, column = np.unravel_index(picture.argmax(), picture.shape)
    return [-2 + 4 * (column + 0.5) / picture.shape[1], -1.5 + 3 * (row + 0.5) / picture.shape[0]]


def test_the_verdict_comes_first_and_names_the_dead(simulated):
    assert verdict(simulated).startswith("Safe. No vehicle touched")
    assert "No longer running at the end: blue." in verdict(simulated)


def test_the_cost_counts_an_agent_only_while_it_runs(simulated):
    times, costs = line(simulated, "cost", "fleet")
    for tick, agents in ((20, 3), (80, 2)):
        expected = brute_cost(truth(simulated)[tick, :agents], peak_at(times[tick]))
        assert costs[tick] == pytest.approx(expected, rel=2e-3)
    _, ideal = line(simulated, "cost", "ideal")
    assert ideal[-1] == pytest.approx(4 * np.pi * 0.3**4 * (1 - 1 / np.pi), rel=0.02)


def test_the_replay_holds_the_trace_the_plans_and_the_density(simulated):
    replay, positions = data(simulated)["replay"], truth(simulated)
    assert unpacked(replay["positions"]) + replay["origin"] == pytest.approx(positions, abs=1e-4)
    assert unpacked(replay["modes"])[[10, -1], 2].round().tolist() == [0, 3]
    plans, stride = (
        unpacked(replay["plans"]["points"]) + replay["origin"],
        replay["plans"]["stride"],
    )
    assert plans[:, 0, 0] == pytest.approx(positions[::stride, 0], abs=0.02)
    pictures = unpacked(replay["density"])
    assert brightest(pictures, 10) == pytest.approx(
        peak_at(10 * replay["end"] / (len(pictures) - 1)), abs=0.05
    )


def test_the_timeline_shows_the_kill_and_the_votes_that_it_spoils(simulated):
    assert line(simulated, "timeline", "gone")[0][0] == pytest.approx(1.5, abs=2 * DT)
    assert line(simulated, "timeline", "fault")[0][0] == 1.5
    assert line(simulated, "timeline", "abort")[0].max() > 1.5


def test_the_picture_and_the_cost_follow_live_demand(run):
    terms = [{"kind": "gaussian", "sigma": 0.3, "mean": [1.0, -0.5]}]
    rewrite(run / "red.mcap", extra=[DemandRecord(time=2.0, serial=1, terms=terms)])
    assert report(run) == 0
    pictures = unpacked(data(run)["replay"]["density"])
    assert brightest(pictures, 0) == pytest.approx([0.5, 0.0], abs=0.05)
    assert brightest(pictures, -1) == pytest.approx([1.0, -0.5], abs=0.05)
    expected = brute_cost(truth(run)[-1, :2], [1.0, -0.5])
    assert line(run, "cost", "fleet")[1][-1] == pytest.approx(expected, rel=2e-3)


def test_a_collision_leads_the_verdict_and_shows_below_the_limit(run):
    rows = (run / "trace.csv").read_text().splitlines()
    rows[1 + 3 * 30 + 1] = rows[1 + 3 * 30].replace("red", "_car-2")
    (run / "trace.csv").write_text("\n".join(rows) + "\n")
    assert report(run) == 0
    assert verdict(run).startswith("Not safe. At 0.96 s: red hits _car-2.")
    assert line(run, "gap", "least gap")[1].min() == pytest.approx(-0.11)


@pytest.mark.parametrize(
    ("kept", "logs", "words"),
    [
        (0, True, "No verdict: the run never began."),
        (0, False, "No verdict: the run never began."),
        (200, True, "Safe, but it ended after 0.0 of 3 s."),
        (5000, False, "There is no log of red, _car-2 and blue"),
    ],
)
def test_a_run_that_broke_off_still_gets_a_report(run, kept, logs, words):
    (run / "trace.csv").write_bytes((run / "trace.csv").read_bytes()[:kept])
    for log in () if logs else run.glob("*.mcap"):
        log.unlink()
    conclude(RunFolder(run), RunFolder(run).scenario())
    assert words in verdict(run)


def test_text_from_logs_and_folder_names_stays_text(run):
    hostile = "</script><b>=1+1 $title"
    rewrite(run / "red.mcap", extra=[EventRecord(time=1.0, kind="braked", text=hostile)])
    run = run.rename(run.with_name("<b>=1+1"))
    assert report(run) == 0
    page = (run / "report.html").read_text()
    assert "<b>=1+1" not in page
    assert "&lt;/script&gt;&lt;b&gt;=1+1 $title" in page


def test_a_name_that_is_markup_or_a_formula_is_refused_with_the_rule(tmp_path, capsys):
    name = 'agents[0].name="<b>=1+1"'
    assert main(["sim", str(TRIO), "--fast", "--set", name, "--out", str(tmp_path / "x")]) == 2
    assert "use 1 to 32 letters, digits" in capsys.readouterr().err
    assert not (tmp_path / "x").exists()


def test_thinning_keeps_a_dip_of_one_tick():
    values = np.ones(100_001)
    values[[54_321, 54_322]] = -1.0, np.nan
    times, kept = thinned(np.arange(len(values)) * DT, values, np.fmin)
    assert len(kept) <= 1500
    assert (kept.min(), times[kept.argmin()]) == (-1.0, pytest.approx(54_321 * DT, abs=70 * DT))


@pytest.mark.parametrize("values", [[-3.0, np.nan, 7.0, 0.123], [0.0, 0.0], [np.nan]])
def test_packing_keeps_values_and_gaps(values):
    assert unpacked(packed(np.array(values))) == pytest.approx(values, abs=1e-4, nan_ok=True)
