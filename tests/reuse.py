"""Builds each vehicle and planning problem once, and solves each instance of a problem once.

Runs that differ only in their faults ask for the same ones until the first fault strikes. This is
not for a test that compares two runs for equality, mutates any of these, or uses them in threads.
"""

import functools
import pickle

from covey import models
from covey.agent.planning.program import ipopt, solver


def _by_value(function, size):
    """Remember results by the identity of the first argument, and the value of the others."""
    call = functools.lru_cache(size)(lambda first, rest: function(first, *pickle.loads(rest)))
    return lambda first, *rest: call(first, pickle.dumps(rest))


_Vehicle = models.Vehicle
_built_in_vehicle = _by_value(lambda kind, *arguments: kind(*arguments), 32)
_problem = _by_value(solver.PlanningProblem, 16)
_solve = _by_value(ipopt.Ipopt.solve, 1024)


def _vehicle(model, *arguments):
    if type(model) in (models.Bicycle, models.Unicycle, models.DoubleIntegrator):
        return _built_in_vehicle(_Vehicle, model, *arguments)
    return _Vehicle(model, *arguments)


def reuse_solvers(monkeypatch):
    monkeypatch.setattr(models, "Vehicle", _vehicle)
    monkeypatch.setattr(solver, "PlanningProblem", _problem)
    monkeypatch.setattr(ipopt.Ipopt, "solve", _solve)
