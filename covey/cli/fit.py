import argparse
import math
import statistics
import tomllib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from covey.common.errors import InputError
from covey.hardware.calibration.speeds import fit_speeds
from covey.hardware.calibration.throttle import DriveLog, Estimate, fit_car
from covey.hardware.links import drive_for
from covey.hardware.links.speeds import SpeedDrive
from covey.protocol.log.files import read_log
from covey.protocol.log.records import CarRecord, StartRecord
from covey.scenario import Scenario, parse_scenario

EXAMPLE = "covey fit runs/lab-*"
_PAUSE_S = 1.0
_RESIDUAL_MAX_M = 0.003
_BRAKE_ERROR_MAX = 0.05
_GAIN_MAX = 1.05  # A stop grows with the square of the speed, and may be 10 % too long.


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
    tables, delays, failures = [], [], []
    for name, logs in _read(options.runs).items():
        scenario = logs[-1].scenario
        index = scenario.names.index(name)
        try:
            fit = _fit_robot if scenario.takes_speed(index) else _fit_car
            lines, delay = fit(scenario, index, _pooled(logs))
        except InputError as error:
            failures.append(f"The log of {name} {error}.")
            tables.append(f"# {failures[-1]}")
        else:
            key = name if name.isascii() else f'"{name}"'
            tables.append("\n".join([f"[hardware.cars.{key}]", *lines]))
            delays.append(delay)
    if not delays:
        raise InputError("\n".join(failures))
    delay = statistics.median(delays)
    print(f"[hardware]\ncommand_delay = {max(delay, 0.0):.3f}")
    if delay < -0.001 and scenario.hardware and scenario.hardware.mocap.latency:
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
    """What the guardian sent follows from the logged command, by the map that it then used."""
    drive, commands = drive_for(scenario, scenario.names.index(name)), []
    for tick in ticks:
        state = tick.state or (0.0, 0.0, 0.0, tick.speed)  # Older logs hold only a car's speed.
        sent = drive.step(tick.command, state, 0.0) or drive.idle
        speeds = sent.velocity or (sent.speed, sent.turn_rate)
        commands.append((tick.sent, *(speeds if isinstance(drive, SpeedDrive) else sent[:2])))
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


def _fit_robot(scenario: Scenario, index: int, log: DriveLog) -> tuple[list[str], float]:
    rolls = scenario.vehicle_of(index).model != "double_integrator"
    fit = fit_speeds(log, rolls)
    channels = zip(("speed", "turn rate") if rolls else "xyz", fit.gains, strict=False)
    reached = ", ".join(
        f"{gain:.0%} of its {what}" for what, gain in channels if not math.isnan(gain)
    )
    lines = [
        f"# From {fit.seconds:.0f} s of its log. The delay is {1e3 * fit.delay_s:.0f} ms.",
        f"# It reaches {reached}.",
    ]
    if any(gain > _GAIN_MAX for gain in fit.gains[: 1 if rolls else None]):
        lines.append(
            "# It is faster than the margins allow for. Correct its own wheel size or gain."
        )
    return [*lines, f"speed_lag = {fit.lag_s:.3f}"], fit.delay_s


def _fit_car(scenario: Scenario, index: int, log: DriveLog) -> tuple[list[str], float]:
    vehicle = scenario.bicycle(index)
    fit = fit_car(log, scenario.car_of(index), vehicle.rear_length + vehicle.front_length)
    lines = [
        f"# From {fit.seconds:.0f} s of driving, missed by {1e3 * fit.residual:.1f} mm a second. "
        f"The delay is {1e3 * fit.delay:.0f} ms.",
    ]
    if fit.residual > _RESIDUAL_MAX_M:
        lines.append("# That is a poor fit. Did the car skid, or was it touched?")
    keys = ["motor", "resistance", "understeer", "yaw_lag", "steer_trim"]
    if fit.brake_gain.error < _BRAKE_ERROR_MAX:
        keys.append("brake_gain")
    else:
        lines.append(
            "# No stop was measured. Run `covey stop` at speed a few times, and fit again."
        )
    for key in keys:
        found = getattr(fit, key)
        estimates = [found] if isinstance(found, Estimate) else found
        values = ", ".join(f"{estimate.value:.3f}" for estimate in estimates)
        errors = ", ".join(f"{estimate.error:.3f}" for estimate in estimates)
        lines.append(f"{key} = {f'[{values}]' if len(estimates) > 1 else values}  # ± {errors}")
    return lines, fit.delay
