"""What a vehicle is told."""

from typing import Any, NamedTuple, Self


class _CarCommand(NamedTuple):
    throttle: float
    """Motor duty in [-1, 1]. Zero coasts. It is zero for a vehicle that obeys speeds."""
    steering: float
    """Radians, positive to the left. It is zero for any vehicle but a car."""
    speed: float
    """Metres a second along its course, for a vehicle with its own speed loop."""


class Command(_CarCommand):
    """Every value is finite and within the vehicle's limits.

    It unpacks as a car's three values. What other vehicles need is there by name.
    """

    turn_rate: float = 0.0
    """Radians a second, counter-clockwise."""
    velocity: tuple[float, ...] = ()
    """For a double integrator: metres a second along each of the arena's axes."""
    heading: float = 0.0
    """Where a double integrator's body points in the arena, to turn `velocity` into its axes."""

    def __new__(
        cls,
        throttle: float,
        steering: float,
        speed: float,
        *,
        turn_rate: float = 0.0,
        velocity: tuple[float, ...] = (),
        heading: float = 0.0,
    ) -> Self:
        command = super().__new__(cls, throttle, steering, speed)
        vars(command).update(turn_rate=turn_rate, velocity=velocity, heading=heading)
        return command

    def __eq__(self, other: object) -> bool:
        """A link that skips repeated commands must not take a turn on the spot for standing."""
        if not isinstance(other, tuple):
            return NotImplemented
        return tuple(self) == tuple(other) and getattr(other, "__dict__", vars(self)) == vars(self)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)


IDLE = Command(0.0, 0.0, 0.0)
