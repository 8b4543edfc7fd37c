"""The samples that an agent knows of: for each cell of a grid, the mean of the latest visit.

The later word on a cell wins. So a duplicate changes nothing, any agent may pass anything on, and
the size grows neither with the run nor with the fleet.
"""

import math

import numpy as np

from covey.common.arrays import Array, Indices
from covey.coordinator.demand.gridded import Grid, bounds
from covey.scenario import Scenario

CELL, STAMP, SENDER, COUNT, VALUE, EXPECTED, TIME = range(7)
PLACE = slice(7, None)
"""The columns of a row. From `VALUE` on they are means over the visit. `EXPECTED` is how much of
the value its sender put down to peaks, which may have moved on since."""
CELLS_MAX = 4096
_COUNT_MAX = 10  # Beyond that, older samples fade.


def grid_for(scenario: Scenario) -> Grid:
    assert scenario.sensing
    (low, high), spacing = bounds(scenario.arena), scenario.sensing.length / 2
    while math.prod((grid := Grid.over(low, high, spacing)).counts) > CELLS_MAX:
        spacing *= 1.05
    return grid


def cells_of(grid: Grid, places: Array) -> Indices:
    """In the order of `Grid.points`."""
    axes = ((places - grid.low) / grid.step).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(axes.T[::-1]), grid.counts[::-1], mode="clip"))


class Atlas:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.sensing
        self._grid, self._agents = grid_for(scenario), len(scenario.agents)
        self._visit_s = _COUNT_MAX * max(scenario.sensing.every, scenario.tracker.dt)
        self.table = np.zeros((math.prod(self._grid.counts), PLACE.start + len(self._grid.counts)))
        self.table[:, STAMP] = -math.inf

    def rows(self) -> Array:
        return np.asarray(self.table[self.table[:, COUNT] > 0])

    def add(self, sender: int, time: float, place: Array, value: float, expected: float) -> int:
        """One sample. Returns its cell."""
        row = self.table[cell := int(cells_of(self._grid, place[None])[0])]
        goes_on = row[SENDER] == sender and time - row[STAMP] < self._visit_s
        count = min(row[COUNT] + 1, _COUNT_MAX) if goes_on else 1
        row[VALUE:] += (np.array([value, expected, time, *place]) - row[VALUE:]) / count
        row[:VALUE] = cell, max(time, row[STAMP] + 1e-6), sender, count
        return cell

    def merge(self, numbers: Array) -> Indices:
        """Rows from a neighbour. Returns the cells that changed, or raises a ValueError."""
        rows = numbers.reshape(-1, self.table.shape[1])
        limits = (
            (CELL, 0, len(self.table) - 1),
            (SENDER, 0, self._agents - 1),
            (COUNT, 1, _COUNT_MAX),
        )
        if any(((rows[:, at] < low) | (rows[:, at] > high)).any() for at, low, high in limits):
            raise ValueError
        held = self.table[cells := rows[:, CELL].astype(np.intp)]
        is_tied = (rows[:, STAMP] == held[:, STAMP]) & (rows[:, SENDER] > held[:, SENDER])
        is_news = (rows[:, STAMP] > held[:, STAMP]) | is_tied
        self.table[cells[is_news]] = rows[is_news]
        return np.asarray(cells[is_news])
