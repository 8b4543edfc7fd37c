"""Asks ROS's own tf2 library, from Debian's python3-tf2. It runs in the system's Python."""

import json
import sys

import rospy
import tf2_py
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3

links, questions = json.load(sys.stdin)
core, now = tf2_py.BufferCore(), rospy.Time(100)
for parent, child, way, turn, is_static in links:
    link = TransformStamped(child_frame_id=child)
    link.header.frame_id, link.header.stamp = parent, now
    link.transform.translation, link.transform.rotation = Vector3(*way), Quaternion(*turn)
    (core.set_transform_static if is_static else core.set_transform)(link, "test")
answers = []
for fixed, child in questions:
    try:
        found = core.lookup_transform_core(fixed, child, now).transform
    except tf2_py.TransformException:
        answers.append(None)
    else:
        way, turn = found.translation, found.rotation
        answers.append([[way.x, way.y, way.z], [turn.x, turn.y, turn.z, turn.w]])
json.dump(answers, sys.stdout)
