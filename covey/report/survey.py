"""What a fleet with `[sensing]` has sampled and what it believes, as tables."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from covey.common.arrays import Array
from covey.common.errors import InputError
from covey.coordinator.learning.atlas import grid_for
from covey.formats.maps.geodesy import to_degrees
from covey.protocol.log.files import read_logs
from covey.protocol.log.records import SampleRecord
from covey.report import replacing
from covey.report.run import Run
from covey.results.learning import Believed
from covey.scenario import Scenario


def check_survey(scenario: Scenario) -> None:
    if not scenario.sensing:
        raise InputError("--export csv: there are no samples without [sensing]; see trace.csv")


def write_survey(run: Run, begin_s: float, end_s: float, folder: Path) -> list[Path]:
    """The samples between these times, and the estimate at the later one."""
    scenario, paths = run.scenario, [folder / "samples.csv", folder / "estimate.csv"]
    place = [*"xyz"[: scenario.arena.dimension], *["lon", "lat"] * bool(scenario.arena.origin)]

    def samples() -> Iterator[list[object]]:
        for name in scenario.names:
            for each in read_logs(run.folder.logs(name), frozenset({SampleRecord.topic})):
                if isinstance(each, SampleRecord) and begin_s <= each.time <= end_s:
                    at = _placed(scenario, np.array(each.position))
                    yield [round(each.time, 6), name, *at, each.value, each.flaw]

    _write(paths[0], ["t", "agent", *place, "value", "flaw"], samples())
    points = grid_for(scenario).points()
    points = points[scenario.arena.demand_area.holds(points)]
    believed = Believed(scenario, (each for h in run.histories for each in h.estimates))
    rows = zip(points, believed.values(points, end_s), strict=True)
    _write(paths[1], [*place, "value"], ([*_placed(scenario, at), f"{v:.6g}"] for at, v in rows))
    return paths


def _placed(scenario: Scenario, point: Array) -> list[float]:
    origin = scenario.arena.origin
    degrees = to_degrees(point[None, :2], origin.degrees())[0] if origin else np.zeros(0)
    return [*point.round(6).tolist(), *degrees.round(9).tolist()]


def _write(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
