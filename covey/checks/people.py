"""Where a scenario's people break what the promise to them assumes."""

from collections.abc import Iterator

import numpy as np

from covey.hardware.interfaces.people import PeopleReport
from covey.scenario import Scenario

_FAR_SIDES = 20


def doubts_about_people(scenario: Scenario) -> Iterator[str]:
    if not (scenario.people and scenario.people.file):
        return
    people, tracks = scenario.people, scenario.tracks()
    rows = {name: tracks.rows[name] for name in tracks.during(0.0, scenario.duration)}
    if not rows:
        yield "Nobody in people.file is there during the run. Count its times from the run's start."
        return
    speeds = {name: _top_speed(each) for name, each in rows.items()}
    if speeds[fastest := max(speeds, key=speeds.__getitem__)] > people.speed * (1 + 1e-6):
        yield (
            f"The person {fastest[:40]!r} moves at {speeds[fastest]:.3g} m/s, and is safe only up "
            f"to people.speed = {people.speed:g}. That may stop the fleet. "
            "Check the file for jumps, and that it is in seconds and metres, or raise people.speed."
        )
    floor = scenario.arena.floor
    if sudden := [n for n, r in rows.items() if r[0, 0] > 0 and floor.holds(r[:1, 1:]).all()]:
        yield (
            f"{len(sudden)} of the tracks in people.file, such as {sudden[0][:40]!r}, begin inside "
            "the arena. No vehicle can stop for someone who appears beside it."
        )


def doubts_about_report(scenario: Scenario, report: PeopleReport) -> Iterator[str]:
    assert scenario.people
    if scenario.people.has_tracker and not scenario.people.program:
        yield "this is a second source; set people.program = true, so that agents wait for both"
    if report.age_s >= scenario.people.timeout:
        yield "`age` is over people.timeout, so nobody drives; give the seconds since the sighting"
    away_m = np.abs(report.places[report.lost_s == 0] - scenario.arena.vertices[0])
    if away_m.max(initial=0.0) > _FAR_SIDES * scenario.arena.longer_side_m:
        yield "someone is very far from the arena; give places in metres"


def _top_speed(rows: np.ndarray) -> float:
    steps = np.diff(rows, axis=0)
    return float((np.hypot(steps[:, 1], steps[:, 2]) / steps[:, 0]).max(initial=0.0))
