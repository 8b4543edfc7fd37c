"""Subscribes as RViz does, with rclpy, and prints a plan and the cells once both have come."""

import json
import sys

import rclpy
from nav_msgs.msg import Path
from visualization_msgs.msg import MarkerArray

rclpy.init()
node, got = rclpy.create_node("listener"), {}


def plan(path):
    if len(path.poses) > 1:
        got["frame"] = path.header.frame_id
        got["plan"] = [(each.pose.position.x, each.pose.position.y) for each in path.poses]


def cells(array):
    lines = {f"{m.ns} {m.id}": [(p.x, p.y) for p in m.points] for m in array.markers}
    if len(lines) == int(sys.argv[2]) + 1:
        got["lines"] = lines


node.create_subscription(Path, sys.argv[1], plan, 5)
node.create_subscription(MarkerArray, "/covey/cells", cells, 5)
while len(got) < 3:
    rclpy.spin_once(node)
print(json.dumps(got))
