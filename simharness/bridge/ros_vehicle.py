"""What the simulated vehicle publishes, as a profile asks for it."""

import math
from collections.abc import Collection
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
    """Positions come in our world, and go out from `origin`. Times are ROS's, in seconds."""

    def __init__(self, profile: Profile, sensor: SensorFacts, origin: Array) -> None:
        self._profile, self._frames, self._mount, self._origin = profile, profile.frames, sensor.mount, origin
        depth = profile.depth
        images = [(depth.topic, "sensor_msgs/Image"), (depth.info, "sensor_msgs/CameraInfo")]
        kinds = [("/clock", "rosgraph_msgs/Clock"), (profile.cloud.topic, "sensor_msgs/PointCloud2")]
        kinds += [(name, "nav_msgs/Odometry") for name in profile.odometry.topics]
        kinds += [*images, (depth.pose, "geometry_msgs/PoseStamped")] * (sensor.kind == "depth")
        self.topics = [Topic(name, kind) for name, kind in kinds if name]
        self.topics.append(Topic(profile.goal.topic, profile.goal.type, latched=True))
        if profile.frames.tf:
            self.topics += [
                Topic("/tf", "tf2_msgs/TFMessage"),
                Topic("/tf_static", "tf2_msgs/TFMessage", True),
            ]
        self.senses = [t.name for t in self.topics if t.name in (depth.topic, profile.cloud.topic)]
        """The topics that can carry its frames."""

    def mounting(self, time: float) -> list[Message]:
        frames = self._frames
        fixed = ros.transforms(ros.header(time, frames.body), frames.sensor, *ros.parts(self._mount))
        return [("/tf_static", fixed)] * frames.tf

    def state(self, time: float, state: Array, connected: Collection[str]) -> list[Message]:
        """The clock, the odometry and TF, from an estimate, (13,)."""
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
        """A camera gives a cloud only if nobody takes its images."""
        pose = scan.pose.copy()
        pose[:3, 3] -= self._origin
        if scan.depth is not None and self._profile.depth.topic in connected:
            return [message for message in self._image(time, scan, pose) if message[0] in connected]
        cloud = self._profile.cloud
        if cloud.topic not in connected:
            return []
        if scan.depth is None:
            points = np.vstack([scan.points, scan.misses] if cloud.misses else [scan.points])[:: cloud.stride]
        else:
            scan = _thinned(scan, cloud.stride)
            points = np.vstack([scan.points, scan.misses] if cloud.misses else [scan.points])
        if cloud.frame == "world":
            points = points @ pose[:3, :3].T + pose[:3, 3]
        return [(cloud.topic, ros.cloud(ros.header(time, getattr(self._frames, cloud.frame)), points))]

    def goal(self, time: float, route: Array, position: Array) -> Message:
        """The first of the points still to pass, (N, 3), or all as a path. Each faces along its leg."""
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

    def _image(self, time: float, scan: Scan, pose: Array) -> list[Message]:
        assert scan.depth is not None and scan.intrinsics is not None
        depth, head, metres = self._profile.depth, ros.header(time, self._frames.sensor), scan.depth.copy()
        if math.isfinite(depth.no_data):
            metres[~(scan.depth > 0)] = depth.no_data
        metres[scan.depth == np.inf] = depth.no_hit
        return [
            (
                depth.pose,
                {"header": ros.header(time, self._frames.world), "pose": ros.pose(*ros.parts(pose))},
            ),
            (depth.info, ros.camera_info(head, scan.intrinsics, metres.shape)),
            (depth.topic, ros.image(head, metres, depth.encoding)),
        ]


def _thinned(scan: Scan, stride: int) -> Scan:
    assert scan.depth is not None and scan.intrinsics is not None
    depth = np.ascontiguousarray(scan.depth[::stride, ::stride])
    return replace(scan, depth=depth, intrinsics=scan.intrinsics / [[stride], [stride], [1]])
