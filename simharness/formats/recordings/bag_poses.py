"""Where a bag's sensor was: from its TF tree, or from odometry and the sensor's mounting."""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.poses import PoseTrack, is_lost
from simharness.formats.recordings.bag_reader import Bag
from simharness.formats.recordings.options import RecordingOptions
from simharness.formats.recordings.ros_messages import frame_name

Transform = Callable[[float], Array | None]
"""A 4×4 transform at a time, or None where it was not recorded."""

_POSE_KINDS = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped", "TransformStamped")
_WORLD_FRAMES = ("map", "world", "odom")


class SensorPoses(NamedTuple):
    """A sensor's pose at any time, with words for the poses' `source` and the name of their `world` frame."""

    at: Transform
    source: str
    world: str = ""
    body: str = ""
    """The frame whose axes `at` has."""
    data_to_world: Transform | None = None
    """The transform from the readings' frame to `world`, if theirs is a world frame."""
    axes: str | None = None
    """The `pose_axes` to assume where nothing joins a camera to the body."""


def has_word(frame: str, word: str) -> bool:
    """Return whether `word` is a part of the name `frame`, as `ned` is of `odom_ned`.

    Frames state their axes in their names, as base_link_frd and camera_optical_frame also do.
    """
    return word in re.split(r"[\W_]+", frame.lower())


def _row(time: float, placement: Any) -> tuple[float, ...]:
    """A Pose or a Transform as t x y z qx qy qz qw."""
    is_pose = hasattr(placement, "position")
    p, q = (
        (placement.position, placement.orientation)
        if is_pose
        else (placement.translation, placement.rotation)
    )
    return time, p.x, p.y, p.z, q.x, q.y, q.z, q.w


class Tree:
    """The TF tree of `bag`: each frame's parent, and its poses in that parent."""

    def __init__(self, bag: Bag) -> None:
        self._rows: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
        self._latched: set[tuple[str, str]] = set()
        latest: dict[str, str] = {}
        for message in bag.messages(bag.topics("TFMessage", "tfMessage")):
            for link in message.body.transforms:
                edge = frame_name(link.child_frame_id), frame_name(link.header.frame_id)
                self._rows[edge].extend(_row(message.time(link.header), link.transform))
                if message.topic.endswith("tf_static"):
                    self._latched.add(edge)
                    latest[edge[0]] = edge[1]
        # Of two parents, a frame keeps the one that was published more, or the last if both are static.
        self.parents = dict(sorted(self._rows, key=lambda edge: len(self._rows[edge])))
        self.parents |= {
            child: latest[child] for child in latest if (child, self.parents[child]) in self._latched
        }

    def ancestry(self, frame: str) -> list[str]:
        """Return `frame`, its parent, and so on up to the root."""
        chain = [frame]
        while chain[-1] in self.parents and self.parents[chain[-1]] not in chain:
            chain.append(self.parents[chain[-1]])
        return chain

    def track(self, frame: str) -> PoseTrack:
        """Return the poses of `frame` in its parent. They are static if latched, or if they never change."""
        edge = frame, self.parents[frame]
        rows = np.array(self._rows[edge]).reshape(-1, 8)
        # Fixed mountings are also published on /tf, now and then or only once.
        known = rows[~is_lost(rows, rows[:, 4:]), 1:]
        static = edge in self._latched or bool((known == known[:1]).all())
        return PoseTrack(rows, f"{edge[1]} → {frame}: transform", static=static)

    def moves(self, frame: str, ancestor: str) -> bool:
        """Return whether any transform between `frame` and its `ancestor` changes with time."""
        chain = self.ancestry(frame)
        return any(not self.track(link).static for link in chain[: chain.index(ancestor)])

    def between(self, target: str, source: str) -> Transform | None:
        """Return the transform from the frame `source` to `target`, or None if TF does not join them."""
        up, down = self.ancestry(source), self.ancestry(target)
        shared = next((frame for frame in up if frame in down), None)
        if shared is None:
            return None
        rise, fall = (
            _chain(*(self.track(f).at for f in reversed(side[: side.index(shared)]))) for side in (up, down)
        )
        return _chain(lambda time: None if (pose := fall(time)) is None else np.linalg.inv(pose), rise)

    def describe(self) -> str:
        """Return up to 30 of the tree's links as text, for error messages."""
        links = [f"{parent} → {child}" for child, parent in sorted(self.parents.items())]
        return f"TF has {', '.join(links[:30])}" if links else "there is no TF"


def _chain(*transforms: Transform) -> Transform:
    def at(time: float) -> Array | None:
        product = np.eye(4)
        for transform in transforms:
            if (pose := transform(time)) is None:
                return None
            product = product @ pose
        return product

    return at


def sensor_poses(
    bag: Bag, tree: Tree, sensor: str, is_camera: bool, options: RecordingOptions
) -> SensorPoses:
    """Find a sensor's poses: from TF if that joins it to a world frame, and otherwise from odometry.

    Args:
        bag: The bag.
        tree: Its TF tree.
        sensor: The frame id of the sensor's messages.
        is_camera: Whether those are depth images.
        options: Their `pose_topic`, `world_frame` and `mounting` override what is found.

    Raises:
        InputError: If there are no poses, several topics have them, or nothing joins them to the sensor.
    """
    topics = bag.topics(*_POSE_KINDS)
    bodies = {_frames_of(bag, topic)[1] for topic in topics}
    world = frame_name(options.world_frame or _tf_world(tree, sensor, bodies) or "")
    if options.pose_topic is None:
        if world and world != sensor and (transform := tree.between(world, sensor)):
            return SensorPoses(transform, f"TF, {world} → {sensor}", world, sensor)
        if not topics:
            raise bag.refusal(
                f"it has no poses for the frame {sensor!r}{f' in {world!r}' if world else ''}: "
                f"{tree.describe()}, and there is no odometry. "
                "If the sensor did not move, set env.stationary=true"
            )
        topics = bag.topics("Odometry") or topics  # bare poses are often goals or set-points
    topic = bag.choose(topics, options.pose_topic, "env.pose_topic", "odometry or poses")
    return _from_odometry(bag, tree, topic, sensor, is_camera, options)


def _tf_world(tree: Tree, sensor: str, bodies: set[str]) -> str | None:
    """The frame above the sensor that stands still, if any. `bodies` are the frames that odometry moves."""
    above = tree.ancestry(sensor)[1:]
    if not above or sensor in _WORLD_FRAMES:
        return None
    for world in (frame for name in _WORLD_FRAMES for frame in above if frame.rpartition("/")[2] == name):
        return world if tree.moves(sensor, world) or not bodies else None
    on_vehicle = above[-1] in bodies or above[-1].rpartition("/")[2].startswith(("base", "body"))
    return above[-1] if not on_vehicle and tree.moves(sensor, above[-1]) else None


def _frames_of(bag: Bag, topic: str) -> tuple[str, str]:
    """The world frame of a topic's poses, and the frame that they place, which bare poses leave empty."""
    bodies = (message.body for message in islice(bag.messages([topic]), 1000))
    named = next((body for body in bodies if body.header.frame_id), None) or bag.first(topic)
    return frame_name(named.header.frame_id), frame_name(getattr(named, "child_frame_id", ""))


def _read_odometry(bag: Bag, topic: str, origin: str) -> PoseTrack:
    """Read a topic's poses, without those of an estimator that has not started.

    Such an estimator publishes zeros, or an identity with no frame id.
    """
    rows = array("d")
    for message in bag.messages([topic]):
        if message.body.header.frame_id or not origin:
            placement = message.body.transform if hasattr(message.body, "transform") else message.body.pose
            rows.extend(_row(message.time(message.body.header), getattr(placement, "pose", placement)))
    return PoseTrack(np.array(rows).reshape(-1, 8), f"{topic}: pose")


def _from_odometry(
    bag: Bag, tree: Tree, topic: str, sensor: str, is_camera: bool, options: RecordingOptions
) -> SensorPoses:
    origin, body = _frames_of(bag, topic)
    track = _read_odometry(bag, topic, origin)
    world = frame_name(options.world_frame or origin)
    placing = tree.between(world, origin)
    if placing is None:
        raise bag.refusal(
            f"env.world_frame={world} is not joined to {topic}'s frame {origin!r}: {tree.describe()}"
        )
    source = f"{topic} ({track.span()})"
    if sensor and sensor == origin and not is_camera:
        return SensorPoses(
            _chain(placing, track.at), f"{source}, where the rays are taken to start", world, body, placing
        )
    if not body:
        chain = [frame for frame in tree.ancestry(sensor) if frame not in (origin, *_WORLD_FRAMES)] or [
            sensor
        ]
        body = "base_link" if "base_link" in chain else chain[-1]
    if mounting := tree.between(body, sensor):
        return SensorPoses(
            _chain(placing, track.at, mounting), f"{source}, as the pose of {body}", world, sensor
        )
    if options.pose_topic is None and options.mounting is None:
        raise bag.refusal(
            f"{topic} gives the pose of {body!r}, but nothing joins that to the sensor's frame {sensor!r}: "
            f"{tree.describe()}. If the sensor sits at that pose, set env.pose_topic={topic}; "
            "else give env.mounting"
        )
    poses = SensorPoses(
        _chain(placing, track.at), f"{source}, with the sensor taken to sit at {body}", world, body
    )
    if (is_camera or "optical" in sensor) and "optical" not in body and options.mounting is None:
        source = f"{source}, with the camera taken to look along X of {body}"
        return poses._replace(source=source, axes="frd" if has_word(body, "frd") else "body")
    return poses
