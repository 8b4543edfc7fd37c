"""Robots that are real rclpy nodes, on MuJoCo's or PyBullet's physics. It imports nothing of covey.

It runs in an environment of its own (scripts/ros_peers), as the program of `covey sim --robots`.
The robots never time a command out. Beside `hidden`, a line on its input may hold `frozen`,
`jumped` or `unlocalised` (lists of names), `frame`, and `stale` (seconds).
"""

import contextlib
import json
import math
import queue
import sys
import threading
import time

import geometry_msgs.msg
import nav_msgs.msg
import rclpy
from localised import Localised
from plants import DifferentialDrives, Racecars
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time

PERIOD_S = 0.02
TYPES = vars(geometry_msgs.msg) | vars(nav_msgs.msg)


class Robots:
    def __init__(self, briefing):
        self.robots, self.node = briefing["robots"], rclpy.create_node("robots")
        is_car = self.robots[0]["vehicle"]["model"] == "bicycle"
        self.plant = (Racecars if is_car else DifferentialDrives)(self.robots)
        self.mischief, self.shown, self.commands, self.ackermann = {}, {}, 0, None
        self.born = time.monotonic()
        self.publishers = [
            Localised(r)
            if r["pose"]["type"] == "TFMessage"
            else self.node.create_publisher(
                TYPES[r["pose"]["type"]], r["pose"]["topic"], qos_profile_sensor_data
            )
            for r in self.robots
        ]
        if is_car:
            from ackermann import AckermannReaders

            self.ackermann = AckermannReaders([robot["command"]["topic"] for robot in self.robots])
        for index, robot in enumerate([] if is_car else self.robots):
            kind, topic = TYPES[robot["command"]["type"]], robot["command"]["topic"]
            self.node.create_subscription(kind, topic, lambda m, i=index: self.obey(i, m), 10)

    def obey(self, index, message):
        twist, self.commands = getattr(message, "twist", message), self.commands + 1
        self.plant.advance_to(time.monotonic() - self.born)
        # It truncates speeds as a TurtleBot3 does.
        self.plant.command(index, int(100 * twist.linear.x) / 100, int(100 * twist.angular.z) / 100)

    def publish(self, states):
        stamp = Time(nanoseconds=time.time_ns() - int(1e9 * self.mischief.get("stale", 0)))
        for robot, publisher, state in zip(self.robots, self.publishers, states, strict=True):
            if (name := robot["name"]) in self.mischief.get("hidden", ()):
                continue
            if name not in self.mischief.get("frozen", ()):
                self.shown[name] = state
            if isinstance(publisher, Localised):
                is_localised = name not in self.mischief.get("unlocalised", ())
                publisher.publish(self.shown[name], 1e-9 * stamp.nanoseconds, is_localised)
                continue
            (x, y, heading, _), message = self.shown[name], TYPES[robot["pose"]["type"]]()
            message.header.stamp = stamp.to_msg()
            message.header.frame_id = self.mischief.get("frame", "map")
            pose = getattr(message.pose, "pose", message.pose)
            pose.position.x, pose.position.y = x + (name in self.mischief.get("jumped", ())), y
            pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
            publisher.publish(message)


def main():
    lines = queue.SimpleQueue()
    rclpy.init()
    robots, executor = Robots(json.loads(sys.stdin.readline())), SingleThreadedExecutor()
    executor.add_node(robots.node)

    def read():
        for line in sys.stdin:
            lines.put(json.loads(line))
        lines.put(None)

    threading.Thread(target=read, daemon=True).start()
    born = due = robots.born
    while True:
        while not lines.empty():
            if (line := lines.get()) is None:
                return
            robots.mischief |= line
        due = max(due + PERIOD_S, time.monotonic())
        while (left := due - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left)
        now = born + robots.plant.advance_to(time.monotonic() - born)
        states = robots.plant.states()
        robots.publish(states)
        for index, speed, steering in robots.ackermann.take() if robots.ackermann else ():
            robots.plant.command(index, speed, steering)
        print(json.dumps({"time": now, "states": states, "commands": robots.commands}), flush=True)


if __name__ == "__main__":
    with contextlib.suppress(ExternalShutdownException):
        main()
