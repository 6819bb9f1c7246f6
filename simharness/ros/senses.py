"""Images and clouds as scans, each at the pose that the vehicle had at its stamp."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from simharness.bridge.ros_fields import numbers
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.formats.poses import MAX_LOSS_S, PoseTrack, pose_matrices
from simharness.formats.recordings.frames import lengths
from simharness.formats.recordings.ros_messages import (
    camera_of,
    cloud_points,
    depth_image,
    distortion_of,
    frame_name,
)

HISTORY_S = 2.0
MOST_WAITING = 16


class SensorInput:
    """Turns received images and clouds into scans, with poses interpolated from the odometry.

    Args:
        max_range: A reading from this many metres up is taken as free space to this range.
        mount: The 4×4 transform from the sensor's frame to the body, or None to take it from static TF.
    """

    def __init__(self, max_range: float, mount: Array | None) -> None:
        self._max_range, self._mount = max_range, mount
        self._poses: deque[list[float]] = deque()
        self._waiting: deque[tuple[float, Any]] = deque(maxlen=MOST_WAITING)
        self._links: dict[str, tuple[str, Array]] = {}
        self.world = self._body = ""
        self.camera_info: Any = None

    def add_odometry(self, odometry: Any, time: float) -> bool:
        """Store the pose in `odometry`, a `nav_msgs/Odometry` that was measured at `time` seconds.

        Returns False for a message that is no newer than the last. An invalid pose raises `InputError`.
        """
        pose = odometry.pose.pose
        row = [time, *numbers(pose.position), *numbers(pose.orientation)]
        if not np.isfinite(row).all() or abs(np.linalg.norm(row[4:]) - 1) > 0.01:
            raise InputError("the odometry holds NaN, or a quaternion that is not of length 1")
        if self._poses and time <= self._poses[-1][0]:
            return False
        self.world, self._body = frame_name(odometry.header.frame_id), frame_name(odometry.child_frame_id)
        self._poses.append(row)
        while self._poses[0][0] < time - HISTORY_S:
            self._poses.popleft()
        return True

    def add_static(self, message: Any) -> None:
        """Store the transforms in `message`, a `tf2_msgs/TFMessage` from `/tf_static`."""
        for link in message.transforms:
            placed = np.array([*numbers(link.transform.translation), *numbers(link.transform.rotation)])
            self._links[frame_name(link.child_frame_id)] = (
                frame_name(link.header.frame_id),
                pose_matrices(placed),
            )

    def add_frame(self, message: Any, time: float) -> None:
        """Queue `message`, an image or a cloud taken at `time` seconds, until the odometry catches up."""
        self._waiting.append((time, message))

    def scans(self) -> Iterator[tuple[Scan, float]]:
        """Yield each queued frame that the odometry has caught up with, as a scan and its time in seconds.

        Raises:
            InputError: If a frame has no pose, no mounting or no usable `CameraInfo`. That frame is dropped.
        """
        while self._waiting and self._poses:
            if (time := self._waiting[0][0]) > self._poses[-1][0]:
                if len(self._waiting) < MOST_WAITING:
                    return
                self._waiting.popleft()
                raise InputError("the frames' stamps are ahead of the odometry's: put both on one clock")
            yield self._scan(self._waiting.popleft()[1], self._body_at(time)), time

    def _body_at(self, time: float) -> Array:
        after = next(
            index for index, row in enumerate(self._poses) if row[0] >= time or row is self._poses[-1]
        )
        track = PoseTrack(np.array([self._poses[index] for index in {max(after - 1, 0), after}]))
        track.max_gap = MAX_LOSS_S
        if (pose := track.at(time)) is None:
            raise InputError("there is no odometry from the time of a frame's stamp")
        return pose

    def _scan(self, message: Any, body: Array) -> Scan:
        frame, is_image = frame_name(message.header.frame_id), hasattr(message, "encoding")
        if is_image:
            if self.camera_info is None:
                raise InputError("no CameraInfo has come yet")
            if distortion_of(self.camera_info)[0]:
                raise InputError(
                    "the CameraInfo has distortion: give rectified depth, with its own CameraInfo"
                )
            values, per_metre = depth_image(message)
            depth = values / np.float32(per_metre)
            if values.dtype.kind != "f":
                depth[values == 65535] = np.nan  # a driver's code for no reading
            camera = camera_of(self.camera_info, depth.shape, rectified=True)
            return Scan.from_depth(
                depth, camera, body @ self._mount_of(frame), self._max_range, f"{frame} image"
            )
        points = cloud_points(message)
        if frame == self.world:  # registered already, so only the rays' origin is needed
            pose = body if self._mount is None else body @ self._mount
            points = (points - pose[:3, 3]) @ pose[:3, :3]
        else:
            pose = body @ self._mount_of(frame)
        ranges = lengths(points)
        is_far = np.isfinite(ranges) & (ranges >= self._max_range * (1 - 1e-5))
        misses = points[is_far] * (self._max_range / ranges[is_far, None])
        return Scan.from_points(points[~is_far], pose, misses, f"{frame} cloud")

    def _mount_of(self, sensor: str) -> Array:
        if self._mount is not None:
            return self._mount
        (root, from_sensor), (bodys_root, from_body) = self._rooted(sensor), self._rooted(self._body)
        if root != bodys_root:
            raise InputError(f"no static TF joins '{sensor}' to '{self._body}': publish one, or set mount=")
        return np.linalg.inv(from_body) @ from_sensor

    def _rooted(self, frame: str) -> tuple[str, Array]:
        """Return the root of a frame's static TF tree, and the frame's 4×4 pose in that root."""
        pose = np.eye(4)
        for _ in self._links:  # bounded, so that a cycle in TF cannot hang it
            if frame in self._links:
                frame, link = self._links[frame]
                pose = link @ pose
        return frame, pose
