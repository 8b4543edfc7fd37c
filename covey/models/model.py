"""What covey needs to know about a kind of vehicle."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from covey.common.arrays import Symbolic

FREE = (-math.inf, math.inf)


class VehicleModel(ABC):
    """Dynamics, limits and braking, as CasADi expressions of a state `x` and an input `u`."""

    state_bounds: Sequence[tuple[float, float]]
    """Lowest and highest value of each state. Positions and headings are `FREE`."""
    input_bounds: Sequence[tuple[float, float]]
    state_weights: Sequence[float] = ()
    """The diagonal of the tracker's Q. If empty, covey derives one from the limits."""
    input_weights: Sequence[float] = ()
    """The diagonal of the tracker's R."""
    position: Sequence[int] = (0, 1)
    """Which states are the position: two of them, or three in 3-D."""
    heading: int | None = None
    """Which state is the heading, if there is one. It is compared modulo 2π."""
    speed_max: float
    """The fastest that the position can move, in any direction."""
    accel_max: float
    """The largest acceleration of the position, turning included."""
    deceleration: float
    """What `brake` achieves at the least."""
    stray: float = 0.0
    """How far a stop may leave its line or overrun it, as it does when an actuator lags."""
    grip_slack: float = 1.5
    """Plans keep within `grip`. A command may ask for this much of it, to regain its plan."""

    @abstractmethod
    def dynamics(self, x: Symbolic, u: Symbolic) -> Symbolic:
        """The time derivative of the state."""

    @abstractmethod
    def brake(self, x: Symbolic, dt: float) -> Symbolic:
        """The input that stops the vehicle in a straight line when held for `dt` at a time.

        At rest it must keep the vehicle there.
        """

    def rest(self, position: Sequence[float], heading: float) -> Sequence[float]:
        """The state in which the vehicle stands still."""
        state = [0.0] * len(self.state_bounds)
        for index, value in zip(self.position, position, strict=True):
            state[index] = value
        if self.heading is not None:
            state[self.heading] = heading
        return state

    def pursue(self, x: Symbolic, target: Symbolic, dt: float) -> Symbolic | None:
        """Optional: a rough input that heads for a position. It gives the planner a fresh guess."""
        return None

    def grip(self, x: Symbolic, u: Symbolic) -> Symbolic | None:
        """Optional: a vector that plans keep within [-1, 1], for limits other than bounds."""
        return None
