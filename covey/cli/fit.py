import argparse
import statistics
import tomllib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from covey.hardware.calibration.car import DriveLog, Estimate, Fit, fit_car
from covey.hardware.links.drive import IDLE, Drive
from covey.protocol.common.errors import InputError
from covey.protocol.log.files import read_log
from covey.protocol.log.records import CarRecord, StartRecord
from covey.protocol.scenario import Scenario, parse_scenario

EXAMPLE = "covey fit runs/lab-*"
_PAUSE_S = 1.0
_RESIDUAL_MAX_M = 0.003


class _Log(NamedTuple):
    scenario: Scenario
    recording: DriveLog


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs",
        nargs="+",
        type=Path,
        metavar="RUN",
        help="run folders or .mcap logs, of real cars or of the rig; a car's logs are pooled",
    )


def run(options: argparse.Namespace) -> int:
    """Prints TOML for the scenario."""
    tables, delays = [], []
    for name, logs in _read(options.runs).items():
        scenario = logs[-1].scenario
        assert scenario.hardware
        vehicle = scenario.bicycle(scenario.names.index(name))
        wheelbase = vehicle.rear_length + vehicle.front_length
        try:
            fit = fit_car(_pooled(logs), scenario.hardware.cars[name], wheelbase)
        except InputError as error:
            tables.append(f"# The log of {name} {error}.")
        else:
            tables.append(_table(name, fit))
            delays.append(fit.delay)
    if not delays:
        raise InputError("\n".join(table.removeprefix("# ") for table in tables))
    delay = statistics.median(delays)
    print(f"[hardware]\ncommand_delay = {max(delay, 0.0):.3f}")
    if delay < -0.001:
        print(f"# Poses come sooner than declared: lower hardware.mocap.latency by {-delay:.3f}.")
    print("", "\n\n".join(tables), sep="\n")
    return 0


def _read(runs: Sequence[Path]) -> dict[str, list[_Log]]:
    logs = defaultdict(list)
    for place in runs:
        for path in sorted(place.glob("*.mcap")) if place.is_dir() else [place]:
            records = list(read_log(path, frozenset({StartRecord.topic, CarRecord.topic})))
            ticks = [record for record in records if isinstance(record, CarRecord)]
            if any(tick.poses for tick in ticks) and isinstance(start := records[0], StartRecord):
                scenario = parse_scenario(tomllib.loads(start.scenario), path)
                logs[start.agent].append(_Log(scenario, _recording(scenario, start.agent, ticks)))
    if not logs:
        raise InputError(
            f"{runs[0]}: holds no log of an armed car; give a run of `covey agent` with "
            "[hardware], or of `covey sim --rig`"
        )
    return logs


def _recording(scenario: Scenario, name: str, ticks: list[CarRecord]) -> DriveLog:
    """The guardian's throttle follows from the logged command, by the map that it then used."""
    assert scenario.hardware
    vehicle = scenario.bicycle(scenario.names.index(name))
    drive = Drive(scenario.hardware.cars[name], vehicle, scenario.tracker.dt)
    commands = [
        (tick.sent, *(drive.command(tick.command[0], tick.command[1], tick.speed) or IDLE)[:2])
        for tick in ticks
    ]
    return DriveLog(np.array([pose for tick in ticks for pose in tick.poses]), np.array(commands))


def _pooled(logs: list[_Log]) -> DriveLog:
    """One after another, with a pause between that no window of the fit will span."""
    end = 0.0
    for _, recording in logs:
        shift = end + _PAUSE_S - min(rows[0, 0] for rows in recording)
        for rows in recording:
            rows[:, 0] += shift
        end = max(rows[-1, 0] for rows in recording)
    poses, commands = zip(*(log.recording for log in logs), strict=True)
    return DriveLog(np.vstack(poses), np.vstack(commands))


def _table(name: str, fit: Fit) -> str:
    lines = [
        f'[hardware.cars."{name}"]' if not name.isascii() else f"[hardware.cars.{name}]",
        f"# From {fit.seconds:.0f} s of driving, missed by {1e3 * fit.residual:.1f} mm a second. "
        f"The delay is {1e3 * fit.delay:.0f} ms.",
    ]
    if fit.residual > _RESIDUAL_MAX_M:
        lines.append("# That is a poor fit. Did the car skid, or was it touched?")
    for key in ("motor", "resistance", "understeer", "yaw_lag", "steer_trim"):
        found = getattr(fit, key)
        estimates = [found] if isinstance(found, Estimate) else found
        values = ", ".join(f"{estimate.value:.3f}" for estimate in estimates)
        errors = ", ".join(f"{estimate.error:.3f}" for estimate in estimates)
        lines.append(f"{key} = {f'[{values}]' if len(estimates) > 1 else values}  # ± {errors}")
    return "\n".join(lines)
