"""What every kind of density offers, and how terms are weighted and summed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from covey.common.arrays import Array
from covey.coordinator.demand.moments import Moments, combine, no_moments
from covey.coordinator.geometry.voronoi import Cells
from covey.formats.remarks import Remarks
from covey.scenario.densities import Term


class Density(ABC):
    @abstractmethod
    def values(self, points: Array, time: float) -> Array:
        """The density at each of the points, which are (points, dimension)."""

    @abstractmethod
    def moments(self, cells: Cells, times: Array) -> Moments:
        """Its moments over each cell, at that cell's own time. Always finite.

        Where there is no demand anywhere, each centroid is its cell's site.
        """

    def remarks(self) -> Remarks:
        """How its data was read."""
        return Remarks()

    def notes(self) -> list[str]:
        """What the user should know about that, short of a doubt."""
        return list(self.remarks().notes)

    def rehearse(self, times: Array) -> None:  # noqa: B027 - only users' code can fail late
        """Raise now whatever InputError these times would raise during a run."""


class Weighted(Density):
    """Applies the keys that every term has."""

    def __init__(self, density: Density, term: Term) -> None:
        self._density, self._repeat = density, term.repeat
        schedule = term.weight if isinstance(term.weight, tuple) else ((0.0, term.weight),)
        self._knots, self._weights = np.array(schedule).T

    def values(self, points: Array, time: float) -> Array:
        time = time % self._repeat if self._repeat else time
        return np.interp(time, self._knots, self._weights) * self._density.values(points, time)

    def moments(self, cells: Cells, times: Array) -> Moments:
        times = times % self._repeat if self._repeat else times
        moments = self._density.moments(cells, times)
        weights = np.interp(times, self._knots, self._weights)
        moments.log_mass[:] += np.log(weights, out=np.zeros(len(times)), where=weights > 0)
        if len(off := (weights <= 0).nonzero()[0]):
            moments.put(off, no_moments(cells.sites[off]))
        return moments

    def remarks(self) -> Remarks:
        return self._density.remarks()

    def rehearse(self, times: Array) -> None:
        self._density.rehearse(times % self._repeat if self._repeat else times)


class Sum(Density):
    def __init__(self, terms: Sequence[Density]) -> None:
        self._terms = terms

    def values(self, points: Array, time: float) -> Array:
        return np.asarray(sum(term.values(points, time) for term in self._terms))

    def moments(self, cells: Cells, times: Array) -> Moments:
        return combine([term.moments(cells, times) for term in self._terms])

    def remarks(self) -> Remarks:
        return Remarks().joined(*(term.remarks() for term in self._terms))

    def rehearse(self, times: Array) -> None:
        for term in self._terms:
            term.rehearse(times)
