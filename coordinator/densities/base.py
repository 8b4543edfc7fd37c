"""What every kind of density offers."""

from abc import ABC, abstractmethod

from coordinator.moments import Moments
from coordinator.voronoi import Cells
from protocol.arrays import Array


class Density(ABC):
    @abstractmethod
    def values(self, points: Array, time: float) -> Array:
        """The density at each of the points, which are (points, dimension)."""

    @abstractmethod
    def moments(self, cells: Cells, times: Array) -> Moments:
        """Its moments over each cell, at that cell's own time. Always finite."""
