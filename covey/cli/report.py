import argparse
import math
import sys
from pathlib import Path

import numpy as np

from covey.cli.display import console, progress
from covey.common.errors import InputError
from covey.report import write_text
from covey.report.gather import gather
from covey.report.measures import Costs, costs
from covey.report.page import page
from covey.report.rebuild import rebuild
from covey.report.run import Run
from covey.report.verdict import verdict
from covey.scenario.loading import announce

EXAMPLE = """covey report runs/circle --export pdf --export gif --until 10
  covey report from-car1/ from-car2/ red.mcap --out lab-run"""
_FIGURES, _VIDEOS = ("pdf", "svg", "png"), ("gif", "mp4")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs", nargs="+", type=Path, metavar="RUN", help="the folders or MCAP logs of one run"
    )
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: the first RUN's")
    parser.add_argument(
        "--export",
        action="append",
        default=[],
        type=str.lower,
        choices=(*_FIGURES, *_VIDEOS, "mcap"),
        help="also write the figures, or the replay, in this format (mcap is for Foxglove); "
        "may be repeated",
    )
    parser.add_argument(
        "--from", dest="begin", type=float, metavar="S", help="where exports begin; default: 0"
    )
    parser.add_argument("--until", type=float, metavar="S", help="where they end; default: the end")


def run(options: argparse.Namespace) -> int:
    if not options.export and (options.begin, options.until) != (None, None):
        raise InputError("--from and --until cut only exports; add one, as --export pdf")
    gathered = gather(options.runs, options.out)
    announce(gathered.scenario)
    print("Judging the run, and writing its report.", file=sys.stderr)
    past, folder = rebuild(gathered), gathered.folder
    span = _span(past, options) if options.export else slice(None)
    measured = costs(past)

    if not past.is_plan and (past.judged or not past.summary.safe):
        write_text(folder.summary_file, past.summary.model_dump_json(indent=2) + "\n")
    write_text(folder.report_file, page(past, measured))
    words = verdict(past)
    warnings = (f"Warning: {warning}" for warning in words.warnings)
    for line in (words.headline, *words.sentences, *warnings, *words.notes):
        console.print("".join(filter(str.isprintable, line)))
    console.print(f"Report: {folder.report_file}")
    for suffix in dict.fromkeys(options.export):
        _export(past, measured, span, folder.path, suffix)
    return 0


def _span(past: Run, options: argparse.Namespace) -> slice:
    """The ticks to export. What cannot be exported is refused here, before anything is written."""
    from covey.report.video import check_video

    times, until = past.trace.times, math.inf if options.until is None else options.until
    ticks = np.flatnonzero((times >= (options.begin or 0.0) - 1e-9) & (times <= until + 1e-9))
    if len(ticks) < 2:
        raise InputError(
            f"there is nothing to export: the run lasts from 0 to {past.summary.duration:.2f} s; "
            "keep --from and --until within that, and in that order"
        )
    for suffix in options.export:
        check_video(suffix, len(ticks) * past.dt)
    return slice(ticks[0], ticks[-1] + 1)


def _export(past: Run, measured: Costs | None, span: slice, folder: Path, suffix: str) -> None:
    from covey.report.figures import write_figures
    from covey.report.foxglove import write_replay
    from covey.report.video import write_video

    if suffix in _FIGURES:
        paths = write_figures(past, measured, span, folder / "figures", suffix)
        console.print(f"Figures in {folder / 'figures'}: {', '.join(path.name for path in paths)}")
    else:
        # In a folder of its own, since an MCAP file beside the logs would be taken for one.
        is_video = suffix in _VIDEOS
        path = folder / (f"replay.{suffix}" if is_video else "foxglove/replay.mcap")
        with progress(round((span.stop - span.start) * past.dt, 1) or past.dt, "s") as advance:
            (write_video if is_video else write_replay)(past, span, path, advance)
        console.print(f"{'Video' if is_video else 'For Foxglove'}: {path}")
