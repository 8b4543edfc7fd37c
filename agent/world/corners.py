"""The extremes of what a vehicle may be playing while its commands reach it late.

At any moment it plays some row of the last `safety.link_gap` seconds. So each input lies between
the least and the greatest of those rows, and the motion between those of the corners of that box.
A *variant* is the vehicle that gets every command on time, which comes first, or one corner.
"""

import functools
import itertools

import numpy as np

from covey.common.arrays import Mask


@functools.cache
def corners(inputs: int) -> Mask:
    """(corners, inputs): which inputs are at their greatest."""
    return np.array(list(itertools.product((False, True), repeat=inputs)))
