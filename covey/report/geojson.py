"""The arena and the tracks in degrees, for a GIS (RFC 7946)."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covey.common.arrays import Array
from covey.common.colours import agent_colours
from covey.common.errors import InputError
from covey.formats.maps.geodesy import to_degrees
from covey.report import write_text
from covey.report.run import Run
from covey.scenario import Scenario

FORMAT = 1
_DECIMALS = 9  # A tenth of a millimetre.


def check_geojson(scenario: Scenario) -> None:
    if scenario.arena.origin is None:
        raise InputError(
            "--export geojson: the run's arena has no `origin`, so its place on Earth is not "
            "known; run it with arena.origin = { latitude = …, longitude = … }"
        )


def write_geojson(run: Run, span: slice, path: Path) -> None:
    """Of the rows in `span`. A track is cut where nothing says where the vehicle was."""
    scenario, times = run.scenario, run.trace.times[span]
    assert scenario.arena.origin
    origin = scenario.arena.origin.degrees()

    def in_degrees(metres: Array) -> Array:
        degrees = to_degrees(metres[:, :2], origin).round(_DECIMALS)
        return np.column_stack([degrees, metres[:, 2:].round(4)])

    floor = shapely.orient_polygons(shapely.transform(scenario.arena.floor.shape, in_degrees))
    features = [_feature(floor.__geo_interface__, kind="arena", name="arena")]
    colours = agent_colours(scenario.names)
    for index, (name, colour) in enumerate(zip(scenario.names, colours, strict=True)):
        track = run.trace.positions[span, index]
        known = np.flatnonzero(np.isfinite(track[:, 0]))
        for rows in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
            if len(rows) > 1:
                line = {"type": "LineString", "coordinates": in_degrees(track[rows]).tolist()}
                when = times[rows].round(6).tolist()
                features.append(_feature(line, kind="track", name=name, stroke=colour, times=when))
    collection = {"type": "FeatureCollection", "format": FORMAT, "features": features}
    write_text(path, json.dumps(collection, separators=(",", ":"), allow_nan=False) + "\n")


def _feature(geometry: dict[str, Any], **properties: object) -> dict[str, Any]:
    return {"type": "Feature", "properties": properties, "geometry": geometry}
