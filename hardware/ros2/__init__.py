"""ROS 2 without a ROS install: its messages, names and settings, on Cyclone DDS."""
