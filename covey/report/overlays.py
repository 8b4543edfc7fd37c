"""The cells, plans and routes of one instant, in matplotlib."""

from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection

from covey.common.arrays import Array
from covey.common.colours import GREY, agent_colours
from covey.report.cells import CellTracer
from covey.report.drawing import View
from covey.report.history import DRIVING, GONE
from covey.report.run import Run


class Overlays:
    def __init__(self, run: Run) -> None:
        arena = run.scenario.arena
        self._run, self._colours = run, agent_colours(run.scenario.names)
        self._tracer, self._is_plain = None if arena.height else CellTracer(arena), arena.is_plain

    def cells(self, view: View, tick: int, positions: Array) -> Iterator[Artist]:
        if self._tracer is None:
            return
        running = (self._run.modes[tick] != GONE) & np.isfinite(positions[:, 0])
        rings = [ring for cell in self._tracer.cells(positions[running]) for ring in cell]
        # Not tinted as in the report: that would use up a GIF's colours, and swell it.
        borders = PolyCollection(rings, facecolors="none", edgecolors=GREY, linewidths=0.5)
        borders.set_zorder(1)
        if not self._is_plain:
            borders.set_clip_path(view.wall)
        yield borders

    def plans(self, view: View, tick: int) -> Iterator[Artist]:
        """Dashed, and the routes on from them dotted."""
        run, ahead = self._run, 1 + np.arange(self._run.scenario.planner.horizon)
        driving = np.flatnonzero(run.modes[tick] == DRIVING).tolist()
        plans = {index: run.intentions[index].plan(run.ticks[tick], ahead) for index in driving}
        routes = {index: run.intentions[index].route(run.ticks[tick]) for index in driving}
        for lines, style, width in ((plans, "dashed", 0.7), (routes, "dotted", 0.9)):
            known = {i: line[:, view.shown] for i, line in lines.items() if line is not None}
            colours = [self._colours[index] for index in known]
            yield LineCollection(
                list(known.values()), colors=colours, linewidths=width, linestyles=style, alpha=0.7
            )
