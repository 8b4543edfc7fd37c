"""What cars and unicycles share: state (x, y, heading, speed), input (turning, acceleration)."""

import casadi as ca

from covey.common.arrays import Symbolic
from covey.models.model import FREE, VehicleModel
from covey.scenario.vehicles import BicycleSpec, UnicycleSpec


class Wheeled(VehicleModel):
    heading = 2
    curvature_max = turn_rate_max = slip_max = 0.0
    """As in `Agility`. A car turns only as it rolls, and a unicycle also on the spot."""

    def __init__(self, spec: BicycleSpec | UnicycleSpec, turning: tuple[float, float]) -> None:
        self.state_bounds = (FREE, FREE, FREE, spec.speed)
        self.input_bounds = (turning, spec.accel)
        self.state_weights, self.input_weights = spec.state_weights or (), spec.input_weights or ()
        self.speed_max = max(map(abs, spec.speed))
        braking, speeding_up = -spec.accel[0], spec.accel[1]
        # A vehicle that can reverse also stops by speeding up.
        self.deceleration = min(braking, speeding_up) if spec.speed[0] < 0 else braking

    def brake(self, x: Symbolic, dt: float) -> Symbolic:
        forwards = min(self.deceleration, self.input_bounds[1][1])
        return ca.vertcat(0, ca.fmin(ca.fmax(-x[3] / dt, -self.deceleration), forwards))

    def _towards(self, x: Symbolic, speed: Symbolic, dt: float) -> Symbolic:
        """An acceleration that soon gives this speed."""
        return (speed - x[3]) / max(0.15 * self.speed_max / self.deceleration, dt)

    def _approach(self, x: Symbolic, target: Symbolic) -> tuple[Symbolic, Symbolic]:
        """The target's angle from the heading, and a speed that suits its distance."""
        offset = target - x[:2]
        bearing = ca.atan2(offset[1], offset[0]) - x[2]
        eager = 2 * ca.norm_2(offset) * self.deceleration / self.speed_max
        speed = ca.fmin(eager, 0.8 * self.state_bounds[3][1])
        return ca.atan2(ca.sin(bearing), ca.cos(bearing)), speed
