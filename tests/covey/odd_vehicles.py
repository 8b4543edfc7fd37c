"""Models that share no habit with the built-in ones."""

import casadi as ca

import covey


def clip(value, limit):
    return ca.fmin(ca.fmax(value, -limit), limit)


class Puck(covey.VehicleModel):
    """Its input is its velocity."""

    state_bounds, input_bounds = (covey.FREE,) * 2, ((-1, 1),) * 2
    state_weights, input_weights = (180, 180), (0.1, 0.1)
    speed_max, accel_max, deceleration = 1.42, 0.0, 50.0
    stray = 0.141

    def dynamics(self, x, u):
        return u

    def brake(self, x, dt):
        return ca.vertcat(0, 0)


class Hoverer(covey.VehicleModel):
    """Velocity comes before position, and holding still takes thrust."""

    position = (3, 4, 5)
    state_bounds = ((-1, 1),) * 3 + (covey.FREE,) * 3
    input_bounds = ((-3, 3), (-3, 3), (6.81, 12.81))
    state_weights, input_weights = (1, 1, 1, 180, 180, 180), (0.1, 0.1, 0.1)
    speed_max, accel_max, deceleration = 1.74, 5.2, 3.0

    def dynamics(self, x, u):
        return ca.vertcat(u - ca.DM([0, 0, 9.81]), x[:3])

    def brake(self, x, dt):
        return ca.DM([0, 0, 9.81]) - x[:3] / ca.sqrt(ca.fmax(ca.sumsqr(x[:3]) / 9, dt**2))


class SlowSteering(covey.VehicleModel):
    """State: heading, x, y, speed, curvature. It cannot straighten its wheels at once."""

    heading, position = 0, (1, 2)
    state_bounds = (covey.FREE,) * 3 + ((-0.4, 0.8), (-3, 3))
    input_bounds = ((-30, 30), (-3, 3))
    state_weights, input_weights = (1, 180, 180, 1, 0.01), (0.001, 0.1)
    speed_max, accel_max, deceleration = 0.8, 3.6, 3.0
    stray = 0.012

    def dynamics(self, x, u):
        return ca.vertcat(x[3] * x[4], x[3] * ca.cos(x[0]), x[3] * ca.sin(x[0]), u[1], u[0])

    def brake(self, x, dt):
        return ca.vertcat(clip(-x[4] / dt, 30), clip(-x[3] / dt, 3))
