"""The baselines: coverage laws for points that can move at any velocity.

Lloyd's is due to Cortés, Martínez, Karatas and Bullo, and the other two to Lee, Diaz-Mercado and
Egerstedt. Each is written as a user's controller is.
"""

import numpy as np

from covey.common.arrays import Array
from covey.experiments.compare.situation import Situation


def lloyd(now: Situation, gain: float) -> Array:
    return gain * (now.centroids - now.positions)


def tvd_d1(now: Situation, gain: float) -> Array:
    pull = (lloyd(now, gain) + now.centroid_drift).ravel()
    return np.reshape(pull + now.centroid_jacobian @ pull, (-1, 2))


def tvd_c(now: Situation, gain: float, damping: float) -> Array:
    pull = (lloyd(now, gain) + now.centroid_drift).ravel()
    # I − J is nearly singular where turning the whole formation changes little.
    matrix = (identity := np.eye(len(pull))) - now.centroid_jacobian
    normal = matrix.T @ matrix + damping**2 * identity
    return np.reshape(np.linalg.solve(normal, matrix.T @ pull), (-1, 2))
