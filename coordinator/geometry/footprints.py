"""Footprints: the straight segment from where a vehicle is to where it would stop."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from covey.common.arrays import Array, Symbolic, dot


class Footprints(NamedTuple):
    """Segments from `positions` to `positions + reaches`, over any leading axes."""

    positions: Array
    reaches: Array

    def extent(self, normals: Array) -> Array:
        """How far the segments go along the normals."""
        return dot(self.positions, normals) + np.maximum(dot(self.reaches, normals), 0.0)

    def against_planes(self) -> "Footprints":
        """With an axis added, so that each step meets all of that step's planes."""
        return Footprints(self.positions[..., None, :], self.reaches[..., None, :])


def shortest_way(a: Footprints, b: Footprints) -> Array:
    """The shortest vector from a point of `a` to a point of `b`."""
    apart = b.positions - a.positions
    aa, bb = dot(a.reaches, a.reaches) + 1e-18, dot(b.reaches, b.reaches) + 1e-18
    ab, a_apart, b_apart = dot(a.reaches, b.reaches), dot(a.reaches, apart), dot(b.reaches, apart)
    # The nearest points of the two lines, then clamped to each segment in turn.
    along_a = _unit((a_apart * bb - b_apart * ab) / np.maximum(aa * bb - ab * ab, 1e-36))
    along_b = _unit((along_a * ab - b_apart) / bb)
    along_a = _unit((along_b * ab + a_apart) / aa)
    return apart + along_b[..., None] * b.reaches - along_a[..., None] * a.reaches


def symbolic_shortest_way(a: Symbolic, a_way: Symbolic, b: Symbolic, b_way: Symbolic) -> Symbolic:
    """The same for CasADi, from each segment's position and reach."""

    def unit(value: Symbolic) -> Symbolic:
        return ca.fmin(ca.fmax(value, 0), 1)

    aa, bb, ab = ca.sumsqr(a_way) + 1e-18, ca.sumsqr(b_way) + 1e-18, ca.dot(a_way, b_way)
    a_apart, b_apart = ca.dot(a_way, b - a), ca.dot(b_way, b - a)
    along_a = unit((a_apart * bb - b_apart * ab) / ca.fmax(aa * bb - ab * ab, 1e-36))
    along_b = unit((along_a * ab - b_apart) / bb)
    return b - a + along_b * b_way - unit((along_b * ab + a_apart) / aa) * a_way


def _unit(values: Array) -> Array:
    return np.minimum(np.maximum(values, 0.0), 1.0)
