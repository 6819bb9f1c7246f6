"""What the simulated vehicle publishes, as a profile asks for it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.bridge import ros_fields as ros
from simharness.bridge.profile_file import Profile
from simharness.bridge.relay import Message, Topic
from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.core.state import QUATERNION, RATES, VELOCITY
from simharness.navigation.facts import SensorFacts


class Vehicle:
    """The ROS messages of the simulated vehicle.

    Positions are given in the simulator's world frame, and published relative to `origin`. Times are on ROS's
    clock, in seconds. With several sensors, the frame id and the image topics of each after the first end in
    its index, and all share the cloud's topic.

    Args:
        profile: The topics and frames to use.
        sensor: The first sensor.
        origin: Where ROS's origin lies in the world, (3,) in metres.
        others: The other sensors of a rig.
    """

    def __init__(
        self, profile: Profile, sensor: SensorFacts, origin: Array, others: Sequence[SensorFacts] = ()
    ) -> None:
        self._profile, self._frames, self._origin = profile, profile.frames, origin
        self._sensors = sensor, *others
        depth = profile.depth
        images = [(depth.topic, "sensor_msgs/Image"), (depth.info, "sensor_msgs/CameraInfo")]
        kinds = [("/clock", "rosgraph_msgs/Clock"), (profile.cloud.topic, "sensor_msgs/PointCloud2")]
        kinds += [(name, "nav_msgs/Odometry") for name in profile.odometry.topics]
        images.append((depth.pose, "geometry_msgs/PoseStamped"))
        for index, each in enumerate(self._sensors):
            kinds += [(_indexed(name, index), kind) for name, kind in images if each.kind == "depth"]
        self.topics = [Topic(name, kind) for name, kind in kinds if name]
        self.topics.append(Topic(profile.goal.topic, profile.goal.type, latched=True))
        if profile.frames.tf:
            self.topics += [
                Topic("/tf", "tf2_msgs/TFMessage"),
                Topic("/tf_static", "tf2_msgs/TFMessage", True),
            ]
        self.frame_topics = [
            [t.name for t in self.topics if t.name in (_indexed(depth.topic, index), profile.cloud.topic)]
            for index in range(len(self._sensors))
        ]
        """For each sensor, the topics that can carry its frames."""

    def mounting(self, time: float) -> list[Message]:
        """Return the static TF of the sensors on the body, stamped `time`, if the profile asks for TF."""
        frames, links = self._frames, []
        for index, sensor in enumerate(self._sensors):
            child, placed = _indexed(frames.sensor, index), ros.parts(sensor.mount)
            links += ros.transforms(ros.header(time, frames.body), child, *placed)["transforms"]
        return [("/tf_static", {"transforms": links})] * frames.tf

    def state(self, time: float, state: Array, connected: Collection[str]) -> list[Message]:
        """Return the clock, odometry and TF messages at `time`, for the topics that are `connected`.

        `state` is the estimate, (13,): position, quaternion, velocity in the world frame, and body rates.
        """
        frames, odometry = self._frames, self._profile.odometry
        head, placed = (
            ros.header(time, frames.world),
            (state[:QUATERNION] - self._origin, state[QUATERNION:VELOCITY]),
        )
        velocity = state[VELOCITY:RATES]
        if odometry.twist == "body":
            velocity = velocity @ Rotation.from_quat(placed[1]).as_matrix()
        twist = {"linear": ros.vector(velocity), "angular": ros.vector(state[RATES:])}
        fields = {"header": head, "child_frame_id": frames.body}
        fields |= {"pose": {"pose": ros.pose(*placed)}, "twist": {"twist": twist}}
        messages: list[Message] = [
            ("/clock", {"clock": ros.stamp(time)}),
            *((name, fields) for name in odometry.topics),
        ]
        messages.append(("/tf", ros.transforms(head, frames.body, *placed)))
        return [message for message in messages if message[0] in connected]

    def frame(self, time: float, scan: Scan, connected: Collection[str]) -> list[Message]:
        """Return the messages of `scan`, stamped `time`, for the topics that are `connected`.

        A camera gives a point cloud only if no node subscribes to its images.
        """
        pose, index = scan.pose.copy(), int(scan.sensor or 0)
        pose[:3, 3] -= self._origin
        if scan.depth is not None and _indexed(self._profile.depth.topic, index) in connected:
            return [message for message in self._image(time, scan, pose, index) if message[0] in connected]
        cloud = self._profile.cloud
        if cloud.topic not in connected:
            return []
        # A node recognises a miss by the first sensor's range, and would take a nearer one for an obstacle.
        has_misses = cloud.misses and self._sensors[index].max_range >= self._sensors[0].max_range
        scan, stride = (scan, cloud.stride) if scan.depth is None else (_thinned(scan, cloud.stride), 1)
        points = np.vstack([scan.points, scan.misses] if has_misses else [scan.points])[::stride]
        frame = _indexed(self._frames.sensor, index)
        if cloud.frame == "world":
            points, frame = points @ pose[:3, :3].T + pose[:3, 3], self._frames.world
        return [(cloud.topic, ros.cloud(ros.header(time, frame), points))]

    def goal(self, time: float, route: Array, position: Array) -> Message:
        """Return the goal's message, stamped `time`: the first point of `route`, or all of it as a path.

        `route` holds the points still to pass, (N, 3). Each pose faces along the leg that leads to it, and
        the first leg starts at `position`, (3,).
        """
        head, asked = ros.header(time, self._frames.world), self._profile.goal
        poses = [
            {"header": head, "pose": ros.pose(point - self._origin, ros.about_z(math.atan2(leg[1], leg[0])))}
            for point, leg in zip(route, np.diff([position, *route], axis=0), strict=True)
        ]
        forms: dict[str, ros.Fields] = {
            "geometry_msgs/PoseStamped": poses[0],
            "geometry_msgs/PointStamped": {"header": head, "point": ros.vector(route[0] - self._origin)},
            "nav_msgs/Path": {"header": head, "poses": poses},
        }
        return asked.topic, forms[asked.type]

    def _image(self, time: float, scan: Scan, pose: Array, index: int) -> list[Message]:
        assert scan.depth is not None and scan.intrinsics is not None
        depth, metres = self._profile.depth, scan.depth.copy()
        head = ros.header(time, _indexed(self._frames.sensor, index))
        if math.isfinite(depth.no_data):
            metres[~(scan.depth > 0)] = depth.no_data
        metres[scan.depth == np.inf] = depth.no_hit
        return [
            (
                _indexed(depth.pose, index),
                {"header": ros.header(time, self._frames.world), "pose": ros.pose(*ros.parts(pose))},
            ),
            (_indexed(depth.info, index), ros.camera_info(head, scan.intrinsics, metres.shape)),
            (_indexed(depth.topic, index), ros.image(head, metres, depth.encoding)),
        ]


def _indexed(name: str, index: int) -> str:
    return f"{name}_{index}" if name and index else name


def _thinned(scan: Scan, stride: int) -> Scan:
    assert scan.depth is not None and scan.intrinsics is not None
    depth = np.ascontiguousarray(scan.depth[::stride, ::stride])
    return replace(scan, depth=depth, intrinsics=scan.intrinsics / [[stride], [stride], [1]])
