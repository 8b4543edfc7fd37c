"""What demand costs, as a function of the squared distance from the nearest agent.

Each is concave. So its tangent lies above it, and Lloyd's step on the demand weighted by its slope
never raises the cost. That is why the planner's program is the same for all of them.
"""

import numpy as np

from covey.common.arrays import Array
from covey.common.code import describe_failure, load_object
from covey.common.errors import InputError
from covey.scenario import Scenario
from covey.scenario.cost import DistanceCost, PythonCost, RangeCost

_NODES = 4096
_VALUE_MAX = 1e30
_SLACK = 1e-6  # Of the greatest cost, for rounding in the user's arithmetic.


class Loss:
    """The squared distance itself, unless a subclass says otherwise."""

    def __call__(self, squared: Array) -> Array:
        return squared

    def slope(self, squared: Array) -> Array:
        """By how much the demand at each distance pulls. No distance may be 0."""
        return np.ones_like(squared)


SQUARED = Loss()


class _Distance(Loss):
    def __call__(self, squared: Array) -> Array:
        return np.sqrt(squared)

    def slope(self, squared: Array) -> Array:
        return np.asarray(0.5 / np.sqrt(squared))


class _Range(Loss):
    def __init__(self, radius: float) -> None:
        self._cap = radius**2

    def __call__(self, squared: Array) -> Array:
        return np.minimum(squared, self._cap)

    def slope(self, squared: Array) -> Array:
        return (squared < self._cap).astype(float)


class _Tabulated(Loss):
    """The user's code has run once and for all, so it can neither fail nor be slow in a plan."""

    def __init__(self, squared: Array, costs: Array) -> None:
        self._squared, self._costs = squared, costs
        self._slopes = np.append(np.diff(costs) / np.diff(squared), 0.0).clip(0.0)

    def __call__(self, squared: Array) -> Array:
        return np.interp(squared, self._squared, self._costs)

    def slope(self, squared: Array) -> Array:
        return np.asarray(self._slopes[self._squared.searchsorted(squared, side="right") - 1])


def build_loss(scenario: Scenario) -> Loss:
    """This runs the code that `[cost]` names, and refuses a cost that the method cannot serve."""
    match scenario.cost:
        case DistanceCost():
            return _Distance()
        case RangeCost(radius=radius):
            return _Range(radius)
        case PythonCost() as cost:
            # No shortest way is longer than all the walls together.
            arena = scenario.arena
            longest_m = (arena if arena.is_walked else arena.bare()).floor.shape.length / 2
            distances = (longest_m + np.ptp(arena.height or 0.0)) * np.linspace(0, 1, _NODES) ** 2
            try:
                return _Tabulated(distances**2, _checked(cost, scenario, distances))
            except InputError as error:
                raise scenario.refusal("cost.source", str(error)) from None
    return SQUARED


def _checked(cost: PythonCost, scenario: Scenario, distances: Array) -> Array:
    function = load_object(cost.source, scenario.source.parent)
    try:
        with np.errstate(all="ignore"):
            costs = np.asarray(function(distances.copy(), **cost.parameters), float)
    except Exception as error:  # noqa: BLE001 - the user's code may raise anything
        raise InputError(
            f"raised {describe_failure(error)}. It is called as f(distances), with a numpy array"
        ) from None
    if costs.shape != distances.shape:
        raise InputError(f"returns the shape {costs.shape}; return one cost for each distance")
    if not (is_valid := (costs >= 0) & (costs <= _VALUE_MAX)).all():
        at = is_valid.argmin()
        raise InputError(
            f"returns {costs[at]:g} at {distances[at]:.3g} m; it must be finite and not negative"
        )
    slack, squared = _SLACK * costs.max(), distances**2
    if (falls := costs < np.maximum.accumulate(costs) - slack).any():
        raise InputError(
            f"falls at {distances[falls.argmax()]:.3g} m, which would reward leaving the demand; "
            "for a benefit such as a chance of detection, return 1 minus that"
        )
    if np.ptp(costs) <= slack:
        raise InputError("is the same at every distance in this arena, so no place is better")
    for stride in 4 ** np.arange(6):  # A gentle bend shows only between nodes that lie far apart.
        (x0, x1, x2), (y0, y1, y2) = (
            (each[: -2 * stride], each[stride:-stride], each[2 * stride :])
            for each in (squared, costs)
        )
        if (sags := y1 < y0 + (y2 - y0) * (x1 - x0) / (x2 - x0) - slack).any():
            raise InputError(
                f"grows faster than the squared distance near {x1[sags.argmax()] ** 0.5:.3g} m, so "
                "the planner's step could raise it. It must be concave in d², as d, log(1 + d) "
                'and 1 - exp(-d²) are. For a sharp edge, use kind = "range"'
            )
    return costs
