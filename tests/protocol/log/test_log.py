import errno
import io
import json
import os
import random
import subprocess
import sys
import threading
import time
import tracemalloc
from pathlib import Path

import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from covey.common.errors import InputError
from covey.protocol.log import files as log_module
from covey.protocol.log.files import BackgroundLog, ForeignLogError, LogFile, index_log, read_log
from covey.protocol.log.records import (
    RECORDS,
    DemandRecord,
    EventRecord,
    HealthRecord,
    PlanRecord,
    TickRecord,
)
from covey.results.folder import RunFolder
from covey.sim.logs import FleetLogs
from tests.protocol.log.samples import tick
from tests.support import small

SAMPLE = [
    *map(tick, range(-2, 20)),
    PlanRecord(time=1.0, switch=35, positions=[[0.0, 1.0], [0.5, 1.0]]),
    DemandRecord(time=1.0, serial=2, terms=[{"kind": "uniform"}]),
    HealthRecord(time=1.0, dropped={"stale": 3}, bytes_sent=10),
    EventRecord(time=1.0, kind="status", text="Zoë <b>"),
]


@pytest.fixture
def path(tmp_path):
    log = LogFile(tmp_path / "red.mcap")
    for number, record in enumerate(SAMPLE):
        log.write(record)
        if number % 5 == 4:
            log.flush()
    log.close()
    return tmp_path / "red.mcap"


def test_records_come_back_as_written(path):
    flaws = []
    assert (list(read_log(path, on_flaw=flaws.append)), flaws) == (SAMPLE, [])
    assert list(read_log(path, frozenset({"/event"}))) == SAMPLE[-1:]


def test_the_mcap_library_reads_every_message_with_a_schema_that_fits(path):
    types = {"number": float, "integer": int, "string": str, "array": list, "object": dict}
    with path.open("rb") as file:
        messages = list(make_reader(file, validate_crcs=True).iter_messages())
    assert [channel.topic for _, channel, _ in messages] == [f"/red{r.topic}" for r in SAMPLE]
    for schema, channel, message in messages:
        assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
        described, fields = json.loads(schema.data), json.loads(message.data)
        assert set(described["required"]) <= set(fields)
        assert message.log_time == round(max(fields["time"], 0) * 1e9)
        for name in set(fields) & set(described["properties"]):
            assert isinstance(fields[name], types[described["properties"][name]["type"]])


def test_schemas_keep_to_what_foxglove_parses(path):
    def check(schema, in_list=False):
        assert schema["type"] in {"boolean", "string", "number", "integer", "object", "array"}
        if schema["type"] == "array":
            assert not in_list
            check(schema["items"], in_list=True)
        if schema["type"] == "object":
            for field in schema["properties"].values():
                check(field)

    with path.open("rb") as file:
        schemas = {
            s.name: json.loads(s.data) for s in make_reader(file).get_summary().schemas.values()
        }
    assert len(schemas) == len(RECORDS)
    for schema in schemas.values():
        check(schema)
    assert set(schemas["covey.TickRecord"]["properties"]) == set(TickRecord.model_fields)


def test_a_log_cut_anywhere_gives_a_beginning_of_its_records(path):
    whole, counts = path.read_bytes(), []
    for length in [*range(90), *range(90, len(whole), 37)]:
        path.write_bytes(whole[:length])
        flaws = []
        records = list(read_log(path, on_flaw=flaws.append))
        assert records == SAMPLE[: len(records)]
        assert "cut short" in flaws[0]
        counts.append(len(records))
    assert counts == sorted(counts)
    assert set(counts) == {0, 5, 10, 15, 20, 25, len(SAMPLE)}


def test_damage_never_gives_a_wrong_record_and_never_goes_unsaid(path):
    whole, generator, spared = path.read_bytes(), random.Random(0), 0
    for _ in range(300):
        spoilt = bytearray(whole)
        spoilt[generator.randrange(100, len(whole) // 2)] ^= 1 << generator.randrange(8)
        path.write_bytes(spoilt)
        flaws = []
        records = list(read_log(path, on_flaw=flaws.append))
        assert all(record in SAMPLE for record in records)
        assert flaws or records == SAMPLE
        spared += records != SAMPLE and SAMPLE[-1] in records
    assert spared > 30


@pytest.mark.parametrize(
    ("metadata", "error", "words"),
    [({"format": "3"}, InputError, "format '3'.*upgrade"), (None, ForeignLogError, "not covey's")],
)
def test_a_log_of_another_format_is_refused(tmp_path, metadata, error, words):
    with (tmp_path / "a.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start()
        if metadata:
            writer.add_metadata("covey", metadata)
        writer.add_message(writer.register_channel("/tick", "json", 0), 0, b"{}", 0)
        writer.finish()
    with pytest.raises(error, match=words):
        list(read_log(tmp_path / "a.mcap"))


def test_a_disk_that_hangs_holds_up_no_write(tmp_path, monkeypatch, capsys):
    hanging, released, flush = threading.Event(), threading.Event(), LogFile.flush

    def hang(self):
        hanging.set()
        assert released.wait(60)
        flush(self)

    monkeypatch.setattr(LogFile, "flush", hang)
    monkeypatch.setattr(log_module, "_WAITING_MAX", 100)
    log = BackgroundLog(tmp_path / "a.mcap")
    assert hanging.wait(60)
    for number in range(250):
        log.write(tick(number))
    released.set()
    log.close()
    assert list(read_log(tmp_path / "a.mcap")) == list(map(tick, range(100)))
    assert "lacks 150 records" in capsys.readouterr().err


def test_a_log_that_cannot_be_made_stops_nothing(tmp_path, capsys):
    log = BackgroundLog(tmp_path / "missing" / "a.mcap")
    log.write(tick(0))
    log.close()
    assert capsys.readouterr().err.count("ends here") == 1


class SmallDisk(io.FileIO):
    room = 0

    def write(self, data):
        if self.tell() >= self.room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return super().write(data[: self.room - self.tell()])


@pytest.fixture
def small_disk(monkeypatch):
    def opened(path, mode):
        return io.FileIO(path) if mode == "rb" else io.BufferedWriter(SmallDisk(path, mode))

    monkeypatch.setattr(Path, "open", opened)
    return lambda room: monkeypatch.setattr(SmallDisk, "room", room)


def test_a_disk_that_fills_at_any_byte_costs_one_line(path, small_disk, capsys):
    size, counts = path.stat().st_size, set()
    for room in [*range(0, size, 149), size - 1]:
        small_disk(room)
        path.unlink()
        log = LogFile(path)
        for number, record in enumerate(SAMPLE):
            log.write(record)
            if number % 5 == 4:
                log.flush()
        log.close()
        index_log(path)  # Mostly there is no room for that either.
        said = capsys.readouterr().err
        assert said == f"covey: the log {path} ends here: No space left on device\n"
        assert list(path.parent.iterdir()) == [path]
        records = list(read_log(path))
        assert records == SAMPLE[: len(records)]
        counts.add(len(records))
    assert counts >= {0, 10, 20, len(SAMPLE)}


def test_the_logs_of_a_virtual_fleet_share_their_warning(tmp_path, small_disk, capsys):
    small_disk(100)
    logs = FleetLogs(small(3), RunFolder(tmp_path))
    for index in range(3):
        logs.write(index, tick(0))
    logs.close()
    assert len(capsys.readouterr().err.splitlines()) == 1


ALL_IS_FULL = """
import sys
from pathlib import Path
from covey.agent.runtime.stop_file import EmergencyStop, save_stop
from covey.common.terminal import say
from covey.protocol.log.files import LogFile

LogFile(Path(sys.argv[1], "missing", "a.mcap")).close()
save_stop(Path(sys.argv[1], "red.mcap", "stop.json"), EmergencyStop(1, True))
say("braked", sys.stdout)
"""


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_terminal_on_the_full_disk_raises_nothing_even_at_exit(path):
    with Path("/dev/full").open("wb") as full:
        command = [sys.executable, "-c", ALL_IS_FULL, path.parent]
        assert subprocess.run(command, stdout=full, stderr=full, check=False).returncode == 0


def test_a_damaged_log_is_not_indexed_since_that_would_hide_the_damage(path):
    spoilt = bytearray(path.read_bytes()[:-20])
    spoilt[200] ^= 1
    path.write_bytes(spoilt)
    index_log(path)
    assert path.read_bytes() == spoilt and list(path.parent.iterdir()) == [path]


def test_an_hour_of_flushes_keeps_under_three_megabytes(tmp_path):
    log = LogFile(tmp_path / "a.mcap")
    tracemalloc.start()
    for _ in range(flushes := 300):
        for record in SAMPLE[-5:]:
            log.write(record)
        log.flush()
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    log.close()
    assert kept / flushes * 4 * 3600 < 3e6


ENDLESS = """
import itertools, sys, time
from pathlib import Path
from covey.protocol.log.files import BackgroundLog
from covey.protocol.log.records import EventRecord

log = BackgroundLog(Path(sys.argv[1]))
for number in itertools.count():
    log.write(EventRecord(time=number, kind="status", text=""))
    time.sleep(0.005)
"""


def test_a_log_survives_kill_9(tmp_path, pytestconfig):
    path, flaws = tmp_path / "a.mcap", []
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS, path], cwd=pytestconfig.rootpath
    ) as writer:
        try:
            while not (path.exists() and len(list(read_log(path))) >= 20):
                assert writer.poll() is None
                time.sleep(0.05)
        finally:
            writer.kill()
    times = [record.time for record in read_log(path, on_flaw=flaws.append)]
    assert times[:20] == list(range(20))
    assert "cut short" in flaws[0]


FULL_DISK = """
import resource, sys
from pathlib import Path
from covey.sim.runner import prepare
from covey.scenario.loading import find_scenario
from covey.sim.virtual import VirtualFleet
from covey.protocol.log.files import LogFile

scenario = find_scenario("tests/fixtures/format-1/trio.toml", {"faults": [], "duration": 2.0})
prepare(scenario)
resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))
log, modes = LogFile(Path(sys.argv[1])), []

def record(index, record):
    if index == 0:
        log.write(record)
        log.flush()
        modes.extend([record.mode] if record.topic == "/tick" else [])

fleet = VirtualFleet(scenario, record, lambda tick, states: None)
while fleet.step():
    pass
fleet.close()
log.close()
print(len(modes), modes[-1])
"""


@pytest.mark.slow
def test_a_full_disk_stops_the_log_and_not_the_car(tmp_path, pytestconfig):
    command = [sys.executable, "-c", FULL_DISK, tmp_path / "a.mcap"]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=pytestconfig.rootpath, check=True
    )
    ticks, mode = done.stdout.split()
    assert mode == "driving"
    assert done.stderr.count("ends here") == 1
    assert 0 < len(list(read_log(tmp_path / "a.mcap", frozenset({"/tick"})))) < int(ticks) / 2
