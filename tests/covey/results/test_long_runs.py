"""Runs that are judged a stretch at a time, and logs that come in parts."""

import shutil

import numpy as np
import pytest
from mcap.reader import make_reader

from covey.cli import main
from covey.protocol.log.files import read_log, read_logs
from covey.protocol.log.records import TickRecord
from covey.report import run as report_run
from covey.results import reading, trace
from covey.results.folder import RunFolder
from covey.results.summary import summarise
from covey.results.trace import TraceStore
from covey.scenario import scenario_to_toml
from tests.covey.report.runs import data, line, report, rewrite, summary, verdict
from tests.support import small


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    scenario = small(2, duration=20.0, logs={"part_mb": 0.1})
    (folder / "s.toml").write_text(scenario_to_toml(scenario))
    assert main(["sim", str(folder / "s.toml"), "--fast", "--out", str(folder / "run")]) == 0
    return folder / "run"


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


@pytest.fixture
def in_stretches(monkeypatch):
    """Of 32 ticks, with the trace on disk, and one tick in seven shown."""
    for name, value in {"_PAGE_TICKS": 16, "_STRETCH_POSES": 1, "_IN_MEMORY_BYTES": 999}.items():
        monkeypatch.setattr(trace, name, value)
    monkeypatch.setattr(reading, "_AHEAD_TICKS", 4)
    monkeypatch.setattr(report_run, "_POSES_MAX", 1)
    monkeypatch.setattr(report_run, "_ROWS_MIN", 90)


def judged(run):
    return summarise(RunFolder(run), RunFolder(run).scenario())


def test_a_store_gives_back_what_was_put_in_any_order(in_stretches):
    random, store = np.random.default_rng(0), TraceStore(small(3))
    table = np.full((400, 3, 4), np.nan)
    for _ in range(20):
        agent, first, rows = random.integers(3), random.integers(350), random.normal(size=(45, 4))
        table[first : first + 45, agent] = rows
        store.put(int(agent), int(first), rows)
    ticks = np.unique(random.integers(400, size=150))
    assert np.array_equal(store.at(ticks).positions, table[ticks, :, :2], equal_nan=True)


def test_each_part_of_a_log_stands_alone_and_together_they_hold_every_tick(original):
    logs = RunFolder(original).logs("a")
    assert [log.name for log in logs[:2]] == ["a.mcap", "a.part2.mcap"]
    for log in logs:
        with log.open("rb") as file:
            topics = {channel.topic for _, channel, _ in make_reader(file).iter_messages()}
        # A chunk is written whole.
        assert log.stat().st_size < 100_000 + 2**16 and {"/a/start", "/a/scene/map"} <= topics
    records = list(read_logs(logs))
    assert sum(record.topic == "/start" for record in records) == 1
    assert set(np.diff([record.tick for record in records if record.topic == "/tick"])) == {1}


def test_the_verdict_is_the_same_in_stretches(original, in_stretches):
    assert judged(original).model_dump(mode="json") == summary(original)


@pytest.mark.parametrize("tick", [31, 32, 33, 500])
def test_a_contact_is_found_even_between_two_stretches(run, in_stretches, tick):
    """The two change places within one tick, so they meet only between two rows."""
    header, *rows = (run / "trace.csv").read_text().splitlines()
    for at in range(2 * tick, len(rows), 2):
        rows[at : at + 2] = rows[at + 1].replace(",b,", ",a,"), rows[at].replace(",a,", ",b,")
    (run / "trace.csv").write_text("\n".join([header, *rows, ""]))
    assert sum("a hits b" in violation for violation in judged(run).violations) == 1
    report(run)
    assert np.nanmin(line(run, "gap", "least gap")[1]) < 0


@pytest.mark.parametrize("tick", [31, 32, 500])
def test_so_is_a_disagreement_on_a_wall(run, in_stretches, tick):
    def disagree(record):
        is_it = isinstance(record, TickRecord) and record.tick == tick
        return record.model_copy(update={"obeyed": ["0-1/0:ffff"]}) if is_it else record

    for log in RunFolder(run).logs("b"):
        rewrite(log, disagree)
    assert judged(run).violations == [f"{tick * 0.033:.2f} s: a and b obey no common wall"]


def test_a_long_report_shows_some_ticks_and_exports_all(run, in_stretches):
    assert report(run, "--export", "mcap", "--export", "png", "--from", 10, "--until", 11) == 0
    assert (
        "show one tick in 7" in verdict(run) and data(run)["replay"]["positions"]["shape"][0] < 90
    )
    assert line(run, "gap", "least gap")[1].min() == pytest.approx(summary(run)["least_gap"], 1e-3)
    with (run / "foxglove" / "replay.mcap").open("rb") as file:
        stamps = {message.log_time for *_, message in make_reader(file).iter_messages()}
    assert sorted(stamps) == pytest.approx(1e9 * 0.033 * np.arange(304, 334))


def test_logs_whose_first_parts_are_gone_are_judged_from_where_they_begin(run, in_stretches):
    whole = summary(run)
    for name in ("trace.csv", "a.mcap", "b.mcap"):
        (run / name).unlink()
    assert report(run) == 0
    assert summary(run)["safe"] and not summary(run)["checked"]
    assert "lacks its first parts" in summary(run)["warnings"][0]
    assert summary(run)["cost_over_ideal"] == pytest.approx(whole["cost_over_ideal"], rel=0.1)
    begins = next(read_log(run / "a.part2.mcap")).time
    assert data(run)["replay"]["begin"] == pytest.approx(begins, abs=1.0)


def test_a_cap_deletes_the_oldest_parts_of_this_agent_alone(original, tmp_path):
    from covey.protocol.log.files import LogFile
    from covey.scenario.logs import LogSettings

    records = list(read_logs(RunFolder(original).logs("a")))
    (tmp_path / "ab.mcap").write_bytes(bytes(2_000_000))
    log = LogFile(tmp_path / "a.mcap", settings=LogSettings(cap_mb=1))
    for number, record in enumerate(8 * records):
        log.write(record)
        if number % 20 == 0:
            log.flush()
            assert sum(part.stat().st_size for part in tmp_path.glob("a.*")) <= 1e6
    log.close()
    kept = RunFolder(tmp_path).logs("a")
    assert not (tmp_path / "a.mcap").exists() and (tmp_path / "ab.mcap").exists()
    assert list(read_logs(kept))[-1] == records[-1] and len(kept) >= 3
    assert RunFolder(tmp_path).next_log("a").name == "a.2.mcap"
