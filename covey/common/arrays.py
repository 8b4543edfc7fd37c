"""Names for the array types that cross package borders."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Symbolic: TypeAlias = Any  # A CasADi expression.
_FEW = 128


def resampled(rows: Array, count: int) -> Array:
    """As many rows, evenly spaced from the first to the last."""
    at, known = np.linspace(0, len(rows) - 1, count), np.arange(len(rows))
    return np.column_stack([np.interp(at, known, column) for column in rows.T])


def dot(a: Array, b: Array) -> Array:
    """Inner product over the last axis, broadcasting the others."""
    if a.size + b.size < _FEW:
        return np.vecdot(a, b)  # type: ignore[no-any-return]
    # With two or three coordinates this beats both einsum and a product that is then summed.
    total = a[..., 0] * b[..., 0]
    for axis in range(1, a.shape[-1]):
        total += a[..., axis] * b[..., axis]
    return total
