"""Arguments that several commands share."""

import argparse
import math
import tomllib
from pathlib import Path
from typing import Any

from covey.common.errors import InputError
from covey.scenario import Scenario
from covey.scenario.loading import announce, find_scenario


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, or a bundled example's name")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key of the scenario, as planner.every=60; may be repeated",
    )


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: a new one in runs/")


def add_duration(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=float, metavar="S", help="default: the scenario's")


def add_cluster(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cluster", metavar="ADDRESS", help="a Dask scheduler; default: a process on each core"
    )


def add_open_network(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--open-network",
        action="store_true",
        help="run off loopback without keys; anyone on the network can then steer the fleet",
    )


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above zero")
    return float(text)


def overrides_from(options: argparse.Namespace) -> dict[str, Any]:
    overrides = dict(map(_assignment, options.set))
    for key in ("duration", "seed"):
        if (value := getattr(options, key, None)) is not None:
            overrides[key] = value
    return overrides


def scenario_from(options: argparse.Namespace) -> Scenario:
    return announce(find_scenario(options.scenario, overrides_from(options)))


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: has no value; write it as planner.every=60")
    return key.strip(), value_of(value)


def value_of(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()  # A shell has eaten the quotes around a word.
