from pathlib import Path

import numpy as np
import pytest

from covey.checks.doubts import doubts_about
from covey.checks.runnable import require_runnable
from covey.scenario import load_scenario, parse_scenario
from covey.scenario.loading import EXAMPLES
from tests.support import ROOT, SQUARE, tables

SOUND = sorted(
    [*EXAMPLES.glob("*.toml"), *(ROOT / "tests" / "fixtures" / "scenarios").glob("*.toml")]
)
PILLAR = {"vertices": SQUARE, "obstacles": [{"center": [-1, 1], "radius": 0.7}]}
DRONE = {
    "arena": {"vertices": SQUARE, "height": [0, 2]},
    "vehicles": {"car": {"model": "double_integrator"}},
    "agents": [((0, 0, 1), 0)],
}


def doubts(folder=Path(), **changes):
    scenario = parse_scenario(tables(**{"agents": 1} | changes), folder / "a.toml")
    require_runnable(scenario)
    return doubts_about(scenario)


def peak(**keys):
    return {"density": [{"kind": "gaussian", "sigma": 0.2} | keys]}


def drifting(*points):
    return peak(path={"kind": "waypoints", "points": points})


def streak(mean):
    return peak(mean=mean, sigma=None, covariance=[[4, 0], [0, 0.01]])


@pytest.mark.parametrize("path", SOUND, ids=lambda path: path.stem)
def test_a_sound_scenario_raises_no_doubt(path):
    assert doubts_about(load_scenario(path)) == []


SLIPS = {
    "lies outside the arena: at [50, 0] it is 240 times its width away": peak(mean=[50, 0]),
    "at [0, 3] it is 10 times its width away": streak([0, 3]),
    "outside the arena for 75% of the run": drifting([0, 0, 0], [4, 10.4, 0]),
    "lies inside an obstacle": peak(mean=[-1, 1]) | {"arena": PILLAR},
    "z = 0 to 2, in metres": peak(mean=[0, 0, 9]) | DRONE,
    "write degrees as { latitude": peak(mean=[47.1, 8.5])
    | {"arena": {"vertices": SQUARE, "origin": {"latitude": 47.1, "longitude": 8.5}}},
    "is 300 m wide and the arena 4 m": peak(mean=[0, 0], sigma=300),
    "`weight` is 0 throughout the run": peak(mean=[0, 0], weight=[[5, 0], [6, 1]]),
    "grid: is zero everywhere": {"density": [{"kind": "grid", "values": [[0]]}]},
    "grid: nearly all of its demand lies outside": {
        "density": [{"kind": "grid", "values": [[1e-3, 1]], "extent": [-2, 10, -2, 2]}]
    },
    "density[0] lies inside obstacles": {
        "density": [{"kind": "grid", "values": [[1]], "extent": [-1.2, -0.8, 0.8, 1.2]}],
        "arena": PILLAR,
    },
    "For 90 degrees, write 1.5708": {"agents": [((0, 0), 90)]},
    "For -45 degrees, write -0.7854": {"agents": [((0, 0), -45)]},
    "If that is degrees, write 1.57": {
        "vehicles": {"car": {"model": "unicycle", "turn_rate": [-90, 90]}}
    },
    "Lengths are in metres, not millimetres": {
        "arena": {"vertices": (1000 * np.array(SQUARE)).tolist()}
    },
    "its corners look like degrees": peak(mean=[-73.9, 40.7])
    | {
        "arena": {"vertices": [[-74.2, 40.5], [-73.7, 40.5], [-73.7, 40.9], [-74.2, 40.9]]},
        "agents": [((-73.9, 40.7), 0)],
    },
    "The kill of faults[1] never happens: it begins at 40 s, and the run ends at 4 s": {
        "faults": [{"kind": "drop", "at": 3, "until": 9}, {"kind": "kill", "agent": "a", "at": 40}]
    },
    "neither `offset` nor `drift`": {"faults": [{"kind": "clock", "agent": "a"}]},
    "At safety.level = 1": {"safety": {"level": 1}},
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_likely_slip_gets_one_sentence_that_names_it(words):
    (doubt,) = doubts(**SLIPS[words])
    assert words in doubt


@pytest.mark.parametrize(
    "changes",
    [
        peak(mean=[2.4, 0]),
        peak(mean=[0.313, 0.717], sigma=0.001),
        peak(mean=[9, 0], sigma=5),
        peak(mean=[-1, 1]) | {"arena": PILLAR | {"distance": "straight"}},
        streak([5, 0]),
        drifting([0, -4, 0], [1, 0, 0]),
        {"agents": [((0, 0), 6.2832)]},
    ],
)
def test_what_is_only_unusual_is_not_doubted(changes):
    assert doubts(**changes) == []


@pytest.mark.parametrize(("middle", "count"), [(1, 0), (9, 1), (900, 1)])
def test_a_function_with_next_to_nothing_in_the_arena_is_doubted(tmp_path, middle, count):
    code = f"import numpy\ndef f(p, t): return numpy.exp(-(p[:, 0] - {middle}) ** 2) * (t > 3)"
    (tmp_path / "hill.py").write_text(code)
    found = doubts(tmp_path, density=[{"kind": "python", "source": "hill.py:f"}])
    assert ["density[0] is at most" in doubt for doubt in found] == [True] * count


CROWD = [f"{100 + n / 10},{n / 20},{n % 7 / 7}" for n in range(30)]


@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        (["1,0,0", "1,70,0", "1,80,0"], {}, "2 of 3 events lie outside the arena"),
        (CROWD, {}, "30 of 30 events fall outside the time of the run"),
        ([*CROWD, "101,900,0"], {"fit": True}, "stray places"),
        ([*CROWD, "0,1,0"], {"fit": True}, "stray times"),
        (["2025-03-01,0,0", "2025-03-02,1,0"], {"fit": True, "fold": "day"}, "same time of day"),
    ],
)
def test_events_that_mostly_miss_the_run_are_doubted(tmp_path, rows, keys, words):
    (tmp_path / "a.csv").write_text("\n".join(["t,x,y", *rows]))
    term = {"kind": "events", "file": "a.csv", "sigma": 0.2, "time_sigma": 0.5} | keys
    (doubt,) = doubts(tmp_path, density=[term])
    assert doubt.startswith("a.csv: ")
    assert words in doubt


def test_a_picture_of_another_shape_than_the_arena_is_doubted(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((40, 120)))
    term = {"kind": "raster", "file": "a.npy"}
    assert "stretched 3.0 times in y" in doubts(tmp_path, density=[term])[0]
    assert doubts(tmp_path, density=[term | {"extent": [-2, 2, -2, 2]}]) == []
