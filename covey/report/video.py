"""The replay as a GIF or an MP4, in real time."""

import contextlib
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba, to_rgba_array
from numpy.typing import NDArray
from PIL import Image
from scipy.cluster.vq import vq

from covey.common.arrays import Array
from covey.common.colours import DEMAND, GREY, INK, OBSTACLE, agent_colours
from covey.common.errors import InputError, RunError
from covey.report import replacing
from covey.report.drawing import Drawing, View
from covey.report.history import GONE
from covey.report.lettering import styled
from covey.report.overlays import Overlays
from covey.report.run import Run
from covey.scenario import Scenario

GIF_S_MAX = 60.0
_WIDTH_INCHES = 4.0
_DPI = {"gif": 100, "mp4": 200}
_FRAMES_PER_S = {"gif": 12.5, "mp4": 30.0}  # A GIF counts in hundredths of a second.
_TRAIL_S = 1.5
_RING = np.exp(2j * np.pi * np.arange(20) / 20)
_NOSE = np.array([2.1, 1.25 * np.exp(0.45j), 1.25 * np.exp(-0.45j)])


def check_video(suffix: str, seconds: float) -> None:
    if suffix == "gif" and seconds > GIF_S_MAX + 1:
        raise InputError(
            f"--export gif: {seconds:.0f} s is over the limit of {GIF_S_MAX:g} s; "
            "choose a part with --from and --until, or export mp4"
        )
    if suffix == "mp4" and not shutil.which("ffmpeg"):
        raise InputError(
            "--export mp4: needs ffmpeg, which is not on PATH; install it, or export gif"
        )


def write_video(run: Run, span: slice, path: Path, on_frame: Callable[[float], None]) -> None:
    """Of the ticks in `span`. `on_frame` gets the seconds done."""
    suffix, ticks = path.suffix[1:], np.arange(len(run.trace.times))[span]
    seconds = np.arange(0, len(ticks) * run.dt - run.dt / 2, 1 / _FRAMES_PER_S[suffix])

    def frames() -> Iterator[Image.Image]:
        film = _Film(run, _DPI[suffix], run.trace.times[span])
        for second in seconds.tolist():
            yield film.frame(ticks[0] + second / run.dt, ticks[-1])
            on_frame(second)

    with styled(run.scenario.names), replacing(path) as draft:
        if suffix == "gif":
            _write_gif(frames(), _palette(run.scenario), draft)
        else:
            _write_mp4(frames(), draft)


class _Film:
    """Draws the axes once, and for each frame only what moves."""

    def __init__(self, run: Run, dpi: int, times: Array) -> None:
        self._run, self._drawing = run, Drawing(run.scenario, run.density, _WIDTH_INCHES, dpi)
        self._colours = to_rgba_array(self._drawing.colours)
        probes = (self._drawing.density([t]) for t in np.linspace(times[0], times[-1], 50).tolist())
        self._highest = max((p.max() for p in probes if p is not None), default=0.0)
        self._overlays = Overlays(run)
        for view in self._drawing.views:
            if view.obstacles:  # Not in the background, as they lie over the density.
                view.obstacles.set_animated(True)
        axes = self._drawing.views[0].axes
        self._clock = axes.text(0.98, 0.98, "", transform=axes.transAxes, ha="right", va="top")
        self._canvas = FigureCanvasAgg(self._drawing.figure)
        self._canvas.draw()  # type: ignore[no-untyped-call]
        self._background = self._canvas.copy_from_bbox(self._drawing.figure.bbox)  # type: ignore[no-untyped-call]

    def frame(self, place: float, last: int) -> Image.Image:
        """`place` is a tick, or lies between two."""
        run, tick = self._run, min(int(place), last)
        past, time = run.trace.positions[: tick + 1], (run.ticks.start + place) * run.dt
        now = past[-1] + np.nan_to_num(
            place % 1 * (run.trace.positions[min(tick + 1, last)] - past[-1])
        )
        for index in np.flatnonzero(np.isnan(now[:, 0])):  # Where it was last seen, if ever.
            now[index] = past[np.isfinite(past[:, index, 0]).cumsum().argmax(), index]
        self._canvas.restore_region(self._background)  # type: ignore[no-untyped-call]
        self._drawing.show_density(self._drawing.density([time]), self._highest)
        for view in self._drawing.views:
            view.axes.draw_artist(view.image)
            for artist in (
                *self._overlays.cells(view, tick, now),
                *filter(None, [view.obstacles]),
                *self._overlays.plans(view, tick),
                *self._trails(view, tick, now),
                *self._bodies(view, tick, now),
            ):
                artist.set(transform=view.axes.transData, figure=self._drawing.figure)
                view.axes.draw_artist(artist)
        self._clock.set_text(f"{time:.1f} s")
        self._drawing.figure.draw_artist(self._clock)
        pixels = np.asarray(self._canvas.buffer_rgba())  # type: ignore[no-untyped-call]
        return Image.fromarray(pixels).convert("RGB")

    def _trails(self, view: View, tick: int, now: Array) -> Iterator[Artist]:
        run = self._run
        past = run.trace.positions[max(tick - round(_TRAIL_S / run.dt), 0) : tick + 1]
        trails = np.vstack([past, now[None]])[..., view.shown].swapaxes(0, 1)
        ends = np.linspace(0, trails.shape[1] - 1, 6).round().astype(int)
        for piece in range(5):
            part = list(trails[:, ends[piece] : ends[piece + 1] + 1])
            yield LineCollection(part, colors=self._colours, linewidths=1.6, alpha=(piece + 1) / 6)

    def _bodies(self, view: View, tick: int, now: Array) -> Iterator[Artist]:
        run = self._run
        centres, radii = now[:, view.shown] @ [[1], [1j]], run.scenario.radii[:, None]
        gone = (run.modes[tick] == GONE) & np.isfinite(now[:, 0])
        turns = np.array([vehicle.model.heading is not None for vehicle in run.vehicles]) & ~gone
        turns &= view.shown[1] == 1
        noses = centres + radii * _NOSE * np.exp(1j * run.trace.headings[tick, :, None])
        faces = np.where(gone[:, None], to_rgba(GREY), self._colours)
        edges = np.where(gone[:, None], self._colours, to_rgba("white"))
        yield PolyCollection(_points(noses[turns]), facecolors=self._colours[turns])
        yield PolyCollection(
            _points(centres + radii * _RING), facecolors=faces, edgecolors=edges, linewidths=0.6
        )
        for lean in (1 + 1j, 1 - 1j):
            strokes = (centres + radii * [-0.7 * lean, 0.7 * lean])[gone]
            yield LineCollection(_points(strokes), colors=INK, linewidths=1.0)


def _points(numbers: NDArray[Any]) -> list[Array]:
    return list(np.stack([numbers.real, numbers.imag], axis=-1))


def _write_gif(frames: Iterator[Image.Image], palette: Array, path: Path) -> None:
    pictures = []
    for frame in frames:
        # Pillow's own matching is too coarse for pale tints.
        codes, places = np.unique(np.asarray(frame) @ [2**16, 2**8, 1], return_inverse=True)
        nearest, _ = vq((codes[:, None] >> [16, 8, 0] & 255).astype(float), palette)
        pictures.append(Image.fromarray(nearest.astype(np.uint8)[places]))
        pictures[-1].putpalette(palette.astype(np.uint8).tobytes())
    first, *others = pictures
    milliseconds = round(1000 / _FRAMES_PER_S["gif"])
    first.save(path, save_all=True, append_images=others, duration=milliseconds, loop=0)


def _palette(scenario: Scenario) -> Array:
    """Ramps from white to each colour that is drawn. A large fleet's colours are close enough."""
    ramps = {DEMAND: 24, INK: 8} | dict.fromkeys(agent_colours(scenario.names)[:40], 5)
    if scenario.arena.obstacles:
        ramps[OBSTACLE] = 1 if scenario.arena.is_walked else 10  # Or else they are translucent.
    shades = [
        1 + share * (np.array(to_rgba(colour)[:3]) - 1)
        for colour, steps in ramps.items()
        for share in np.linspace(0, 1, steps + 1)
    ]
    return np.unique(np.round(255 * np.array(shades)), axis=0)


def _write_mp4(frames: Iterator[Image.Image], path: Path) -> None:
    first = next(frames)
    command = (
        f"ffmpeg -loglevel error -y -f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} "
        f"-r {_FRAMES_PER_S['mp4']} -i - -vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white "
        "-pix_fmt yuv420p -movflags +faststart"
    )
    with tempfile.TemporaryFile() as said:
        arguments = [*command.split(), str(path.absolute())]
        encoder = subprocess.Popen(arguments, stdin=subprocess.PIPE, stderr=said)
        with contextlib.suppress(BrokenPipeError), encoder:
            assert encoder.stdin is not None
            encoder.stdin.write(first.tobytes())
            for frame in frames:
                encoder.stdin.write(frame.tobytes())
        if encoder.wait():
            said.seek(0)
            raise RunError(
                f"ffmpeg has failed; try --export gif\n{said.read().decode(errors='replace')}"
            )
