"""A small node for ROS 1 or 2: it slides to the goal, notes what it hears, and misbehaves when asked.

Its arguments are the file for its notes, the speed, and a fault.
"""

import json
import os
import socket
import sys
from importlib.util import find_spec

import numpy as np
from geometry_msgs.msg import PoseStamped, Transform, Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import String
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

path, speed, fault = sys.argv[1], float(sys.argv[2]), sys.argv[3]
notes = {"interfaces": [name for _, name in socket.if_nameindex()], "pid": os.getpid()}
last = {}

if find_spec("rospy"):
    import rospy

    rospy.init_node("peer", anonymous=True)
    notes["v_max"] = rospy.get_param("/simharness/v_max")

    def listen(topic, kind, take, latched=False):
        rospy.Subscriber(topic, kind, take, tcp_nodelay=True)

    def publisher(topic, kind):
        return rospy.Publisher(topic, kind, queue_size=1, tcp_nodelay=True)

    spin = rospy.spin
else:
    import rclpy
    from rclpy import qos

    rclpy.init(args=[])
    node = rclpy.create_node("peer")

    def listen(topic, kind, take, latched=False):
        kept = qos.DurabilityPolicy.TRANSIENT_LOCAL if latched else qos.DurabilityPolicy.VOLATILE
        node.create_subscription(kind, topic, take, qos.QoSProfile(depth=1, durability=kept))

    def publisher(topic, kind):
        return node.create_publisher(kind, topic, 1)

    def spin():
        rclpy.spin(node)


def xyz(v):
    return [v.x, v.y, v.z] + ([v.w] if hasattr(v, "w") else [])


def seconds(stamp):
    return stamp.to_sec() if hasattr(stamp, "to_sec") else stamp.sec + stamp.nanosec / 1e9


def note(name, value):
    if name not in notes:
        notes[name] = value
        with open(path + ".draft", "w") as file:
            json.dump(dict(notes), file)
        os.replace(file.name, path)


def link(message):
    (each,) = message.transforms
    return [
        each.header.frame_id,
        each.child_frame_id,
        xyz(each.transform.translation),
        xyz(each.transform.rotation),
    ]


def steer(odometry):
    now, here = seconds(odometry.header.stamp), np.array(xyz(odometry.pose.pose.position))
    if "goal" not in last:
        last.update(start=here, began=now)
        return
    for name, value in list(last.items()):
        if name not in ("start", "began"):
            note(name, value)
    way, age = last["goal"] - last["start"], now - last["began"]
    share = min(age * speed / (1.5 * np.linalg.norm(way)), 1)
    point = MultiDOFJointTrajectoryPoint(transforms=[Transform()], velocities=[Twist()])
    place, velocity = point.transforms[0].translation, point.velocities[0].linear
    place.x, place.y, place.z = (last["start"] + way * share**2 * (3 - 2 * share)).tolist()
    velocity.x, velocity.y, velocity.z = (
        way / np.linalg.norm(way) * speed * 4 * share * (1 - share)
    ).tolist()
    turn = point.transforms[0].rotation
    turn.z, turn.w = float(np.sin(min(age, 1) / 2)), float(np.cos(min(age, 1) / 2))
    if share > 0.5:
        note("odometry", [xyz(odometry.pose.pose.orientation), xyz(odometry.twist.twist.linear), list(here)])
    if age > 0.5:
        if fault == "die":
            print("last words", flush=True)
            os._exit(7)
        if fault == "nan":
            place.x = float("nan")
        if fault == "frame":
            odometry.header.frame_id = "map"
        if fault == "give_up":
            status.publish(String(data="no_path no_way: walled in"))
    commands.publish(MultiDOFJointTrajectory(header=odometry.header, points=[point]))


def depth(image):
    pixels = np.frombuffer(bytes(image.data), "<f4").reshape(image.height, image.width)
    last.setdefault("depth", [image.header.frame_id, image.encoding, pixels[image.height // 2].tolist()])


def cloud(message):
    notes["clouds"] = notes.get("clouds", 0) + 1
    points = np.frombuffer(bytes(message.data), "<f4").reshape(message.width, -1)[:, :3]
    last.setdefault(
        "cloud", [message.header.frame_id, points.min(axis=0).tolist(), points.max(axis=0).tolist()]
    )


commands, status = (
    publisher("/command/trajectory", MultiDOFJointTrajectory),
    publisher("/navigator/status", String),
)
listen("/clock", Clock, lambda clock: last.setdefault("clock", seconds(clock.clock)))
if find_spec("tf2_msgs"):
    from tf2_msgs.msg import TFMessage

    listen("/tf", TFMessage, lambda message: last.setdefault("tf", link(message)))
    listen("/tf_static", TFMessage, lambda message: last.setdefault("tf_static", link(message)), latched=True)
listen("/camera/depth/image", Image, depth)
listen("/points", PointCloud2, cloud)
listen(
    "/camera/depth/camera_info",
    CameraInfo,
    lambda info: last.setdefault("k", [float(x) for x in (info.K if hasattr(info, "K") else info.k)]),
)
listen("/odom", Odometry, steer)
if fault != "deaf":
    listen("/goal", PoseStamped, lambda goal: last.update(goal=xyz(goal.pose.position)))
spin()
