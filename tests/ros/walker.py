"""An rclpy node that publishes people, and sensors' levels. Each line of stdin changes what."""

import json
import sys
import threading
import time

import rclpy
from geometry_msgs.msg import Pose, PoseArray
from std_msgs.msg import Float32, Float64

rclpy.init()
node = rclpy.create_node("tracker")
publisher, wanted = node.create_publisher(PoseArray, "/people", 1), {}
levels = {
    k: node.create_publisher(k, f"/{n}/level", 1) for n, k in (("a", Float32), ("b", Float64))
}


def listen():
    for line in sys.stdin:
        wanted.update(json.loads(line))


(listener := threading.Thread(target=listen, daemon=True)).start()
while listener.is_alive():
    if wanted.get("places") is not None:
        message = PoseArray(poses=[Pose() for _ in wanted["places"]])
        message.header.frame_id, message.header.stamp = (
            wanted["frame"],
            node.get_clock().now().to_msg(),
        )
        for pose, (x, y) in zip(message.poses, wanted["places"], strict=False):
            pose.position.x, pose.position.y = float(x), float(y)
        publisher.publish(message)
    for kind, level in levels.items() if "level" in wanted else ():
        level.publish(kind(data=wanted["level"]))
    time.sleep(0.05)
