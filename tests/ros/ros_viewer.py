"""Stands in for RViz, on ROS 1 or 2: it runs a command, and notes what that shows."""

import json
import os
import subprocess
import sys
import time
from importlib.util import find_spec

import numpy as np
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

seen = {"statuses": [], "balls": 0}


def end_of(path):
    point = path.poses[-1].pose.position
    seen["end"] = [point.x, point.y, point.z]


TAKERS = [
    ("/navigator/status", String, lambda status: seen["statuses"].append(status.data)),
    ("/navigator/trajectory", Path, end_of),
    (
        "/navigator/corridor",
        MarkerArray,
        lambda shown: seen.update(balls=seen["balls"] + len(shown.markers) - 1),
    ),
    (
        "/navigator/map",
        PointCloud2,
        lambda cloud: seen.update(map=np.frombuffer(bytes(cloud.data), "<f4").reshape(-1, 4)[:, :3].tolist()),
    ),
]
if find_spec("rospy"):
    import rospy

    rospy.init_node("viewer", disable_signals=True)
    for taker in TAKERS:
        rospy.Subscriber(*taker)

    def wait():
        time.sleep(0.2)
else:
    import rclpy

    rclpy.init(args=[])
    viewer = rclpy.create_node("viewer")
    for topic, kind, take in TAKERS:
        viewer.create_subscription(kind, topic, take, 10)

    def wait():
        rclpy.spin_once(viewer, timeout_sec=0.2)


node = subprocess.Popen(sys.argv[2:])
while node.poll() is None:
    wait()
    with open(sys.argv[1] + ".draft", "w") as file:
        json.dump(dict(seen), file)
    os.replace(file.name, sys.argv[1])
