"""Names for the array types that cross package borders."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Symbolic: TypeAlias = Any  # A CasADi expression.


def dot(a: Array, b: Array) -> Array:
    """Inner product over the last axis, broadcasting the others."""
    # With two or three coordinates this beats both einsum and a product that is then summed.
    total = a[..., 0] * b[..., 0]
    for axis in range(1, a.shape[-1]):
        total += a[..., axis] * b[..., axis]
    return total
