import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from covey.common.colours import agent_colours
from covey.common.errors import InputError
from covey.report.video import check_video
from tests.covey.report.runs import NAMES, report, truth

FIGURES = {"trajectories", "cost", "gap", "tracking", "timeline", "planner", "tick"}


@pytest.mark.slow
def test_figures_are_written_with_every_name(run):
    assert report(run, "--export", "svg") == 0
    assert {path.stem for path in (run / "figures").glob("*.svg")} == FIGURES
    drawing = (run / "figures" / "trajectories.svg").read_text()
    assert all(f"<!-- {name} -->" in drawing for name in NAMES)


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "magic"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_figures_come_from_logs_alone_in_each_format(run, suffix, magic):
    (run / "trace.csv").unlink()
    assert report(run, "--export", suffix, "--from", "1") == 0
    assert all((run / "figures" / f"{n}.{suffix}").read_bytes().startswith(magic) for n in FIGURES)


def test_the_gif_shows_the_vehicles_move_in_real_time(run):
    assert report(run, "--export", "gif", "--from", "0.99", "--until", "1.99") == 0
    colour, spots = list(bytes.fromhex(agent_colours(NAMES)[0][1:])), []
    with Image.open(run / "replay.gif") as gif:
        assert (gif.n_frames, gif.info["duration"]) == (13, 80)
        for number in (0, 12):
            gif.seek(number)
            pixels = np.asarray(gif.convert("RGB"), int)[30:]  # Below the legend.
            spots.append(np.argwhere(np.abs(pixels - colour).sum(axis=2) < 30).mean(axis=0))
    down, across = spots[1] - spots[0]
    way = truth(run)[59, 0] - truth(run)[30, 0]
    assert np.arctan2(-down, across) == pytest.approx(np.arctan2(way[1], way[0]), abs=0.1)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ffprobe"), reason="needs ffmpeg on PATH")
def test_the_mp4_lasts_as_long_as_the_run(run):
    (run / "trace.csv").unlink()
    assert report(run, "--export", "mp4") == 0
    probe = ["ffprobe", "-v", "error", "-show_entries", "format=duration", "-of", "csv=p=0"]
    assert float(subprocess.check_output([*probe, run / "replay.mp4"])) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--export", "mp4"], "needs ffmpeg"),
        (["--export", "pdf", "--from", "5"], "the run lasts from 0 to 3.00 s"),
        (["--export", "pdf", "--until", "nan"], "nothing to export"),
        (["--until", "2"], "cut only exports"),
    ],
)
def test_what_cannot_be_exported_is_refused_before_any_writing(
    run, arguments, words, monkeypatch, capsys
):
    monkeypatch.setenv("PATH", "")
    assert report(run, *arguments) == 2
    assert words in capsys.readouterr().err
    assert not (run / "report.html").exists()


def test_a_long_gif_is_refused():
    with pytest.raises(InputError, match="--from and --until"):
        check_video("gif", 300.0)
