"""The command line that the seeded campaigns share."""

import argparse
from pathlib import Path


def seed_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("first", type=int, metavar="FIRST_SEED")
    parser.add_argument("runs", type=int, nargs="?", default=1, metavar="RUNS")
    parser.add_argument("--workers", type=int, metavar="N", help="default: one for each core")
    parser.add_argument("--save", type=Path, metavar="FILE", help="write one seed's scenario")
    return parser


def seed_options(parser: argparse.ArgumentParser) -> argparse.Namespace:
    options = parser.parse_args()
    if options.first < 0 or options.runs < 1 or (options.workers or 1) < 1:
        parser.error("the seed must not be negative, and RUNS and N must be at least 1")
    if options.save and options.runs > 1:
        parser.error("--save takes one seed")
    return options
