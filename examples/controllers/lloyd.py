"""Lloyd's law from its parts, for `covey compare --controller THIS_FILE:lloyd`."""

import numpy as np

import covey


def lloyd(now: covey.Situation, gain: float = 1.0) -> np.ndarray:
    points, demand = now.samples()
    owners = now.distances(points).argmin(axis=0)
    goals = now.positions.copy()
    for agent in np.unique(owners[demand > 0]):
        own = owners == agent
        goals[agent] = np.average(points[own], axis=0, weights=demand[own])
    return gain * now.towards(goals)


lloyd.tune = {"gain": (0.1, 20.0)}  # type: ignore[attr-defined]
