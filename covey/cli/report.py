import argparse
import bisect
import math
import sys
from pathlib import Path

from covey.cli.display import console, progress
from covey.common.errors import InputError
from covey.report import write_text
from covey.report.gather import gather
from covey.report.geojson import check_geojson, write_geojson
from covey.report.measures import Costs, costs
from covey.report.page import page
from covey.report.rebuild import rebuild
from covey.report.run import Run
from covey.report.survey import check_survey, write_survey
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
        choices=(*_FIGURES, *_VIDEOS, "mcap", "geojson", "csv"),
        help="also write the figures, or the replay, in this format (mcap is for Foxglove, "
        "geojson holds the tracks in degrees, and csv the samples and the estimate); "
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
    ticks = _ticks(past, options) if options.export else past.ticks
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
        _export(past, measured, ticks, folder.path, suffix)
    return 0


def _ticks(past: Run, options: argparse.Namespace) -> range:
    """The ticks to export. What cannot be exported is refused here, before anything is written."""
    from covey.report.video import check_video

    every, until = past.store.ticks, math.inf if options.until is None else options.until
    first = bisect.bisect_left(every, (options.begin or 0.0) - 1e-9, key=lambda t: t * past.dt)
    ticks = every[first : bisect.bisect(every, until + 1e-9, key=lambda t: t * past.dt)]
    if len(ticks) < 2 or math.isnan(until) or math.isnan(options.begin or 0.0):
        raise InputError(
            f"there is nothing to export: the run lasts from 0 to {past.summary.duration:.2f} s; "
            "keep --from and --until within that, and in that order"
        )
    for suffix in options.export:
        check_video(suffix, len(ticks) * past.dt)
    if "geojson" in options.export:
        check_geojson(past.scenario)
    if "csv" in options.export:
        check_survey(past.scenario)
    return ticks


def _export(past: Run, measured: Costs | None, ticks: range, folder: Path, suffix: str) -> None:
    from covey.report.figures import write_figures
    from covey.report.foxglove import write_replay
    from covey.report.video import write_video

    if suffix == "csv":
        paths = write_survey(past, ticks[0] * past.dt, ticks[-1] * past.dt, folder)
        console.print(f"Tables: {', '.join(map(str, paths))}")
        return
    if past.ticks.step > 1 and (ticks != past.store.ticks or suffix not in (*_FIGURES, "geojson")):
        past = past.during(ticks, in_full=suffix not in (*_FIGURES, "geojson"))
        measured = costs(past) if suffix in _FIGURES else None
    span = slice(*(bisect.bisect_left(past.ticks, tick) for tick in (ticks.start, ticks.stop)))
    if suffix == "geojson":
        write_geojson(past, span, folder / "tracks.geojson")
        console.print(f"Tracks: {folder / 'tracks.geojson'}")
    elif suffix in _FIGURES:
        paths = write_figures(past, measured, span, folder / "figures", suffix)
        console.print(f"Figures in {folder / 'figures'}: {', '.join(path.name for path in paths)}")
    else:
        # In a folder of its own, since an MCAP file beside the logs would be taken for one.
        is_video = suffix in _VIDEOS
        path = folder / (f"replay.{suffix}" if is_video else "foxglove/replay.mcap")
        with progress(round((span.stop - span.start) * past.dt, 1) or past.dt, "s") as advance:
            (write_video if is_video else write_replay)(past, span, path, advance)
        console.print(f"{'Video' if is_video else 'For Foxglove'}: {path}")
