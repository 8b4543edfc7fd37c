import base64
import html
import json
import re
import zlib
from pathlib import Path

import numpy as np

from covey.cli import main
from protocol.log import LogFile, read_log

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format-1"
TRIO = FIXTURES / "trio.toml"
NAMES = ("red", "_car-2", "blue")


def report(*arguments):
    return main(["report", *map(str, arguments)])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def verdict(folder):
    header = re.search(r"<header.*?</header>", (folder / "report.html").read_text(), re.S)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", header)).split())


def data(folder):
    return json.loads(
        re.search(r'id="data">(.*?)</script>', (folder / "report.html").read_text())[1]
    )


def line(folder, chart, label):
    lines = next(c for c in data(folder)["charts"] if c["name"] == chart)["lines"]
    found = next(line for line in lines if line["label"] == label)
    return np.array(found["times"], float), np.array(found["values"], float)


def unpacked(packed):
    codes = np.frombuffer(zlib.decompress(base64.b64decode(packed["data"])), f"<u{packed['size']}")
    values = np.where(
        codes == np.iinfo(codes.dtype).max, np.nan, packed["low"] + packed["step"] * codes
    )
    return values.reshape(packed["shape"])


def truth(folder):
    """(ticks, agents, axes), read without covey."""
    return np.loadtxt(folder / "trace.csv", delimiter=",", skiprows=1, usecols=(2, 3)).reshape(
        -1, 3, 2
    )


def rewrite(path, change=lambda record: record, extra=(), to=None):
    """`change` returns each record anew, or None to leave it out."""
    records = [*filter(None, map(change, read_log(path))), *extra]
    (to or path).unlink(missing_ok=True)
    log = LogFile(to or path)
    for record in records:
        log.write(record)
        log.flush()
    log.close()


def rewrite_scenario(log, old, new):
    def change(record):
        if record.topic != "/start":
            return record
        assert old in record.scenario
        return record.model_copy(update={"scenario": record.scenario.replace(old, new)})

    rewrite(log, change)
