import base64
import html
import json
import re
import zlib
from pathlib import Path

import numpy as np

from covey.cli import main
from covey.protocol.log.files import LogFile, read_log

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format-1"
TRIO = FIXTURES / "trio.toml"
NAMES = ("red", "_car-2", "blue")
# An L with a wall to go round, and a closet that is sealed. Plans are too short to get far.
WALLED = """
duration = 1.5
planner = { horizon = 40, every = 8 }
tracker = { horizon = 10 }
density = [{ kind = "uniform", weight = 0.1 }, { kind = "gaussian", sigma = 0.5, mean = [5, 1] }]
vehicles.car = { model = "unicycle", speed = [-0.3, 0.6] }
agents = [
    { name = "red", vehicle = "car", start = [2.0, 0.5], heading = 1.5 },
    { name = "blue", vehicle = "car", start = [0.5, 0.5], heading = 1.5 },
]

[arena]
vertices = [[0, 0], [8, 0], [8, 3], [4, 3], [4, 5], [0, 5]]
obstacles = [
    { vertices = [[2.5, 0], [3, 0], [3, 3.5], [2.5, 3.5]] },
    { vertices = [[6.5, 0], [7, 0], [7, 3], [6.5, 3]] },
]
"""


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
