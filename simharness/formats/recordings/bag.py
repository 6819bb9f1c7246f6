"""ROS bags as recordings: point clouds or depth images, each posed at its own time stamp."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.formats.files import blame
from simharness.formats.recordings.bag_poses import SensorPoses, sensor_poses
from simharness.formats.recordings.bag_reader import Bag, bag_parts
from simharness.formats.recordings.frames import (
    Frames,
    RecordingOptions,
    cloud_scan,
    depth_scan,
    unposed_note,
)
from simharness.formats.recordings.ros_messages import (
    DEPTH_ENCODINGS,
    camera_of,
    cloud_points,
    depth_image,
    frame_name,
)


def bag_frames(path: Path, options: RecordingOptions) -> Frames | None:
    parts = bag_parts(path)
    if not parts:
        return None
    bag = Bag(parts)
    topic = bag.choose(
        _sensor_topics(bag, options), options.topic, "env.topic", "point clouds or depth images"
    )
    is_camera = bag.kinds[topic] != "PointCloud2"
    camera = _camera(bag, topic, options) if is_camera else None
    stamps = [(frame_name(m.body.header.frame_id), m.time(m.body.header)) for m in bag.messages([topic])]
    still = SensorPoses(lambda time: np.eye(4), "env.stationary")
    sources = {
        frame: still if options.stationary else sensor_poses(bag, frame, is_camera, options)
        for frame in dict(stamps)
    }
    poses = [sources[frame].at(time) for frame, time in stamps]
    posed = [(number, pose) for number, pose in enumerate(poses) if pose is not None]
    origin = "; ".join(source.source for source in sources.values())
    if stamps and not posed:
        span = f"{stamps[0][1]:.3f} to {stamps[-1][1]:.3f} s"
        raise bag.refusal(f"the poses from {origin} cover none of the times of {topic}, {span}")

    def to_scan(number: int, body: Any, pose: Array) -> Scan:
        if camera:
            image, scale = depth_image(body)
            return depth_scan(image, scale, camera(image.shape), pose, options)
        points, (frame, time) = cloud_points(body), stamps[number]
        if (registered := sources[frame].data_to_world) and (to_world := registered(time)) is not None:
            to_sensor = np.linalg.inv(pose) @ to_world
            points = points[np.isfinite(points).all(axis=1)] @ to_sensor[:3, :3].T + to_sensor[:3, 3]
        return cloud_scan(points, pose, options)

    def stream(chosen: Sequence[int]) -> Iterator[Scan]:
        wanted = dict(posed[index] for index in chosen)
        for number, message in enumerate(bag.messages([topic])):
            if number in wanted:
                with blame(f"{path}, message {number + 1} of {topic}"):
                    scan = to_scan(number, message.body, wanted[number])
                yield scan

    return Frames(len(posed), stream, [f"reading {topic}, posed by {origin}", *unposed_note(poses)])


def _sensor_topics(bag: Bag, options: RecordingOptions) -> list[str]:
    """Topics that hold ranges. Infrared and thermal cameras use mono16 too, so that needs a sign of depth."""
    topics = bag.topics("PointCloud2")
    for topic in bag.topics("Image"):
        encoding = bag.first(topic).encoding
        if encoding in DEPTH_ENCODINGS and (encoding != "mono16" or "depth" in topic or options.topic):
            topics.append(topic)
    return topics + [
        topic for topic in bag.topics("CompressedImage") if "compressedDepth" in bag.first(topic).format
    ]


def _camera(bag: Bag, topic: str, options: RecordingOptions) -> Callable[[tuple[int, ...]], Array]:
    """The intrinsics for an image of a given shape."""
    if (given := options.camera()) is not None:
        return lambda shape: given
    candidates = bag.topics("CameraInfo")
    if not candidates:
        raise bag.refusal(f"it has no CameraInfo for {topic}; set env.intrinsics=[fx,fy,cx,cy]")
    if options.info_topic is None:
        namespace = topic.removesuffix("/compressedDepth").rpartition("/")[0]
        frame = frame_name(bag.first(topic).header.frame_id)
        candidates = (
            [info for info in candidates if info.rpartition("/")[0] == namespace]
            or [info for info in candidates if frame_name(bag.first(info).header.frame_id) == frame]
            or candidates
        )
    info = bag.first(bag.choose(candidates, options.info_topic, "env.info_topic", "CameraInfo"))
    return lambda shape: camera_of(info, shape, rectified="rect" in topic)
