"""Physics that others wrote. Each plant gives x, y, heading and speed of every robot."""

import math

WHEEL_M, TRACK_M = 0.04, 0.2
ROBOT = """
<body pos="{x} {y} 0.04" euler="0 0 {heading}">
  <freejoint/>
  <geom type="cylinder" size="0.09 0.02" pos="-0.02 0 0.02" mass="1.5"/>
  <geom size="0.02" pos="-0.08 0 -0.02" condim="1" priority="1" mass="0.05"/>
  <geom size="0.02" pos="0.08 0 -0.019" condim="1" priority="1" mass="0.05"/>
  <body pos="0 0.1 0"><joint name="left{i}" axis="0 1 0" armature="0.002"/><geom
  size="0.04"/></body> <body pos="0 -0.1 0"><joint name="right{i}" axis="0 1 0"
  armature="0.002"/><geom size="0.04"/></body>
</body>"""
WORLD = """
<mujoco>
  <compiler angle="radian"/>
  <option timestep="0.004" integrator="implicitfast" cone="elliptic" impratio="5"/>
  <worldbody><geom type="plane" size="0 0 1"/>{robots}</worldbody>
  <actuator>{motors}</actuator>
</mujoco>"""


class DifferentialDrives:
    """MuJoCo ships no vehicle, so the model is ours. Its wheels lag by about 80 ms."""

    def __init__(self, robots):
        import mujoco

        bodies = (
            ROBOT.format(i=i, x=r["start"][0], y=r["start"][1], heading=r["heading"])
            for i, r in enumerate(robots)
        )
        sides = (f"{side}{i}" for i in range(len(robots)) for side in ("left", "right"))
        motors = "".join(f'<velocity joint="{side}" kv="0.05"/>' for side in sides)
        self._mujoco, self._count = mujoco, len(robots)
        self._model = mujoco.MjModel.from_xml_string(
            WORLD.format(robots="".join(bodies), motors=motors)
        )
        self._data = mujoco.MjData(self._model)

    def command(self, index, speed, turn_rate):
        for wheel, sense in enumerate((-1, 1)):
            self._data.ctrl[2 * index + wheel] = (speed + sense * turn_rate * TRACK_M / 2) / WHEEL_M

    def advance_to(self, seconds):
        if (steps := round((seconds - self._data.time) / self._model.opt.timestep)) > 0:
            self._mujoco.mj_step(self._model, self._data, steps)
        return self._data.time

    def states(self):
        places, rates = (
            v.reshape(self._count, -1).tolist() for v in (self._data.qpos, self._data.qvel)
        )
        states = []
        for (x, y, _, w, i, j, k, *_), (east, north, *_) in zip(places, rates, strict=True):
            heading = math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k))
            states.append([x, y, heading, east * math.cos(heading) + north * math.sin(heading)])
        return states


class Racecars:
    """The car that PyBullet ships. Its base is at the rear axle, and its wheels have 50 mm."""

    _DRIVEN, _STEERED, _FREE, _STEP_S = (2, 3), (4, 6), (5, 7), 1 / 240

    def __init__(self, robots):
        import pybullet
        import pybullet_data

        self._bullet, self._steps = pybullet, 0
        self._ahead = robots[0]["vehicle"]["rear_length"]
        pybullet.connect(pybullet.DIRECT)
        pybullet.setAdditionalSearchPath(pybullet_data.getDataPath())
        pybullet.setGravity(0, 0, -9.81)
        pybullet.loadURDF("plane.urdf")
        self._cars = []
        for robot in robots:
            (x, y), heading = robot["start"], robot["heading"]
            place = x - self._ahead * math.cos(heading), y - self._ahead * math.sin(heading), 0.0
            turn = pybullet.getQuaternionFromEuler((0, 0, heading))
            self._cars.append(car := pybullet.loadURDF("racecar/racecar.urdf", place, turn))
            pybullet.setJointMotorControlArray(
                car, self._FREE, pybullet.VELOCITY_CONTROL, forces=(0, 0)
            )

    def command(self, index, speed, steering):
        bullet, car = self._bullet, self._cars[index]
        bullet.setJointMotorControlArray(
            car,
            self._DRIVEN,
            bullet.VELOCITY_CONTROL,
            targetVelocities=[speed / 0.05] * 2,
            forces=(10, 10),
        )
        bullet.setJointMotorControlArray(
            car, self._STEERED, bullet.POSITION_CONTROL, targetPositions=[steering] * 2
        )

    def advance_to(self, seconds):
        while (self._steps + 0.5) * self._STEP_S < seconds:
            self._bullet.stepSimulation()
            self._steps += 1
        return self._steps * self._STEP_S

    def states(self):
        states = []
        for car in self._cars:
            (x, y, _), turn = self._bullet.getBasePositionAndOrientation(car)
            (east, north, _), (_, _, turn_rate) = self._bullet.getBaseVelocity(car)
            heading = self._bullet.getEulerFromQuaternion(turn)[2]
            cos, sin = math.cos(heading), math.sin(heading)
            ahead = east * cos + north * sin
            speed = math.copysign(math.hypot(ahead, turn_rate * self._ahead), ahead)
            states.append([x + self._ahead * cos, y + self._ahead * sin, heading, speed])
        return states
