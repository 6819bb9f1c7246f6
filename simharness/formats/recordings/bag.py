"""ROS bags as recordings: point clouds or depth images, each posed at its own time stamp."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.files import blame
from simharness.formats.recordings.agreement import between_frames
from simharness.formats.recordings.bag_poses import SensorPoses, Tree, has_word, sensor_poses
from simharness.formats.recordings.bag_reader import Bag, Message
from simharness.formats.recordings.bag_storage import bag_parts
from simharness.formats.recordings.frames import (
    CLOUD_KEYS,
    DEPTH_KEYS,
    Depth,
    Frames,
    PoseLookup,
    Reading,
    depth_reading,
)
from simharness.formats.recordings.options import RecordingOptions
from simharness.formats.recordings.ros_messages import (
    DEPTH_ENCODINGS,
    camera_of,
    cloud_points,
    depth_image,
    distortion_of,
    frame_name,
    is_wide_image,
)

Arrival = tuple[int, int]
"""When a message arrived, and how many of its topic arrived in the same nanosecond before it."""


def bag_frames(path: Path, options: RecordingOptions) -> Frames | None:
    """Return the frames of the bag at `path`, read as `options` say, or None if it is not a bag.

    Raises:
        InputError: If the bag is damaged, its topics are ambiguous, or no frame has a pose.
    """
    parts = bag_parts(path)
    if not parts:
        return None
    bag = Bag(parts)
    topic = bag.choose(
        _sensor_topics(bag, options), options.topic, "env.topic", "point clouds or depth images"
    )
    to_depth = _camera(bag, topic, options) if bag.kinds[topic].endswith("Image") else None
    arrivals, stamps = list[Arrival](), list[tuple[str, float]]()
    for arrival, message in _arrivals(bag.messages([topic])):
        arrivals.append(arrival)
        stamps.append((frame_name(message.body.header.frame_id), message.time(message.body.header)))
    tree, still = (
        None if options.stationary else Tree(bag),
        SensorPoses(lambda time: np.eye(4), "env.stationary"),
    )
    sources = {
        frame: sensor_poses(bag, tree, frame, bool(to_depth), options) if tree else still
        for frame in dict(stamps)
    }

    def pose_lookup(options: RecordingOptions) -> PoseLookup:
        offset = options.time_offset or 0
        return lambda number: sources[stamps[number][0]].at(stamps[number][1] + offset)

    def to_points(number: int, body: Any) -> Array:
        points, (frame, time) = cloud_points(body), stamps[number]
        registered = None if options.cloud_frame else sources[frame].data_to_world
        if (
            registered
            and (to_world := registered(time)) is not None
            and (pose := pose_of(number)) is not None
        ):
            return between_frames(
                points[np.isfinite(points).all(axis=1) & points.any(axis=1)], to_world, pose
            )
        return points

    def read(numbers: Sequence[int]) -> Iterator[Reading]:
        wanted = {arrivals[number]: number for number in numbers}
        for arrival, message in _arrivals(bag.messages([topic], min(wanted)[0], max(wanted)[0] + 1)):
            if (number := wanted.get(arrival)) is not None:
                with blame(place := f"{path}, message {number + 1} of {topic}"):
                    data = to_depth(message.body) if to_depth else to_points(number, message.body)
                yield Reading(place, data)

    pose_of, origin = pose_lookup(options), "; ".join(source.source for source in sources.values())
    first = next((pose for pose in map(pose_of, range(len(stamps))) if pose is not None), None)
    if first is None:
        span = f", {stamps[0][1]:.3f} to {stamps[-1][1]:.3f} s" if stamps else ""
        raise bag.refusal(
            f"the poses from {origin} cover none of the times of {topic}{span}; if they have another "
            "clock, set env.time_offset"
        )
    keys = {*(DEPTH_KEYS if to_depth else CLOUD_KEYS), "time_offset"}
    frames = Frames(len(stamps), read, pose_lookup, [f"reading {topic}, posed by {origin}"], keys)
    return _with_named_axes(frames, sources[stamps[0][0]], first)


def _arrivals(messages: Iterable[Message]) -> Iterator[tuple[Arrival, Message]]:
    earlier = Counter[int]()
    for message in messages:
        yield (message.received, earlier[message.received]), message
        earlier[message.received] += 1


def _with_named_axes(frames: Frames, source: SensorPoses, pose: Array) -> Frames:
    """Add the axis conventions that the TF frames' names state or suggest, given the first pose."""
    usual, notes = dict[str, str](), list(frames.notes)
    is_camera, z_is_up = "depth_scale" in frames.keys, pose[2, 2] > 0.7
    named = [axes for axes in ("ned", "frd") if has_word(source.world, axes)]
    if named or (has_word(source.body, "frd") and z_is_up and not has_word(source.world, "enu")):
        usual["world_axes"] = named[0] if named else "ned"
    if source.axes:
        usual["pose_axes"] = source.axes
    elif is_camera and has_word(source.body, "frd"):
        usual["pose_axes"] = "frd"
    elif is_camera and z_is_up and "optical" not in source.body and has_word(source.body, "link"):
        usual["pose_axes"] = "body"  # Gazebo stamps images with the link: as optical, it would face the sky
        notes.append(f"{source.body} has Z up, so it is taken for a body frame (env.pose_axes=body)")
    stated = {"cloud_frame"}
    if source.data_to_world:
        stated |= set(frames.keys)
    elif is_camera and "optical" in source.body:
        stated.add("pose_axes")
    return frames._replace(usual=usual, notes=notes, stated=stated)


def _sensor_topics(bag: Bag, options: RecordingOptions) -> list[str]:
    """Return the topics that hold point clouds or depth images.

    Kinds that are often recorded beside a better one count only if there is no other, or if `env.topic` is
    set.
    """
    topics, others = bag.topics("PointCloud2"), bag.topics("Livox CustomMsg")
    for topic in bag.topics("Image", "CompressedImage"):
        image = bag.first(topic)
        # Infrared and thermal cameras have 16 bits too, so that needs a sign of depth.
        is_meant = "depth" in topic or options.topic is not None
        if hasattr(image, "encoding"):
            if image.encoding in DEPTH_ENCODINGS and (is_meant or image.encoding[2:4] in ("UC", "FC")):
                (others if "SC" in image.encoding else topics).append(topic)
        elif "compressedDepth" in image.format:
            topics.append(topic)
        elif is_wide_image(image) and (is_meant or image.format.startswith("16UC1")):
            others.append(topic)
    return topics + others if options.topic else topics or others


def _camera(bag: Bag, topic: str, options: RecordingOptions) -> Callable[[Any], Depth]:
    """Return a function that turns a message of the topic into an undistorted depth image."""
    given, is_rectified = options.camera(), "rect" in topic
    info = _camera_info(bag, topic, options) if given is None else None
    if options.distortion is not None or info is None or is_rectified:
        lens = options.distortion or [], False
    else:
        lens = distortion_of(info)

    def to_depth(message: Any) -> Depth:
        image, scale = depth_image(message)
        camera = camera_of(info, image.shape, is_rectified) if given is None else given
        return depth_reading(image, scale, camera, *lens)

    return to_depth


def _camera_info(bag: Bag, topic: str, options: RecordingOptions) -> Any:
    candidates = bag.topics("CameraInfo")
    if not candidates:
        raise bag.refusal(f"it has no CameraInfo for {topic}; set env.intrinsics=[fx,fy,cx,cy]")
    if options.info_topic is None:
        namespace = topic.removesuffix("/compressedDepth").removesuffix("/compressed").rpartition("/")[0]
        frame = frame_name(bag.first(topic).header.frame_id)
        candidates = (
            [info for info in candidates if info.rpartition("/")[0] == namespace]
            or [info for info in candidates if frame_name(bag.first(info).header.frame_id) == frame]
            or candidates
        )
    return bag.first(bag.choose(candidates, options.info_topic, "env.info_topic", "CameraInfo"))
