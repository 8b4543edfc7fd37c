"""Your own vehicle: four boats with water drag follow a circling peak."""

import casadi as ca

import covey


class Boat(covey.VehicleModel):
    """State: x, y, heading, speed. Input: turn rate, thrust."""

    heading = 2
    state_bounds = (covey.FREE, covey.FREE, covey.FREE, (-0.4, 1.2))
    input_bounds = ((-3.0, 3.0), (-2.5, 2.5))
    state_weights, input_weights = (180, 180, 1, 1), (0.1, 0.1)
    # Every safety margin rests on these three, so covey tests them before it runs.
    speed_max, accel_max, deceleration = 1.2, 5.0, 2.5

    def __init__(self, drag):
        self.drag = drag

    def dynamics(self, x, u):
        heading, speed = x[2], x[3]
        push = u[1] - self.drag * speed
        return ca.vertcat(speed * ca.cos(heading), speed * ca.sin(heading), u[0], push)

    def brake(self, x, dt):
        thrust = self.drag * x[3] / 2 - x[3] / dt  # What would stop it within one tick.
        return ca.vertcat(0, ca.fmin(ca.fmax(thrust, -2.5), 2.5))


# Every agent imports this file to find the class, and must not start a run of its own.
if __name__ == "__main__":
    boat = {"model": "python", "source": Boat, "radius": 0.08, "parameters": {"drag": 0.5}}
    changes = {"vehicles.car": boat, "density[0].path.period": 10.0, "duration": 8.0}
    result = covey.run(covey.load("circle", changes), fast=True)
    print(f"The cost fell from {result.costs[0]:.3f} to {result.costs[-1]:.3f}.")
    print(f"Safe: {result.safe}. Report: {result.folder / 'report.html'}")
