"""A few frames of a recording, read once, to be compared under any conventions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import combinations

import numpy as np

from simharness.core.arrays import Array
from simharness.core.camera import pixel_rays
from simharness.core.errors import InputError
from simharness.core.scan import MAX_COORDINATE_M, Scan
from simharness.formats.recordings.agreement import MIN_POINTS, Agreement, View, agreement, carried
from simharness.formats.recordings.conventions import in_sensor_frame, sensor_poser
from simharness.formats.recordings.frames import Depth, Frames, in_range, lengths
from simharness.formats.recordings.options import RecordingOptions

_ANCHORS = 6
_STEPS = (1, 4)  # of motion, from an anchor to its partners: enough to show a fault, too little to drift
_STEP_M, _STEP_RAD = 0.3, np.radians(7)
_MAX_FRAMES_APART = 200
_POINTS = 5000


def steps_between(first: Array, second: Array) -> Array:
    """How far apart poses are, by the larger of their distance and their angle."""
    cosine = ((first[..., :3, :3] * second[..., :3, :3]).sum(axis=(-2, -1)) - 1) / 2
    distance = lengths(first[..., :3, 3] - second[..., :3, 3]).clip(max=MAX_COORDINATE_M)
    return np.maximum(distance / _STEP_M, np.arccos(cosine.clip(-1, 1)) / _STEP_RAD)


def _groups(poses: Array) -> Iterator[list[int]]:
    """Anchors spread along the motion, each with its partners."""
    travelled = np.cumsum(np.append(0, steps_between(poses[:-1], poses[1:]).clip(1e-3, _STEPS[-1])))
    for anchor in np.unique(np.searchsorted(travelled, np.arange(_ANCHORS) / _ANCHORS * travelled[-1])):
        group, apart = [int(anchor)], steps_between(poses[anchor], poses[anchor:][:_MAX_FRAMES_APART])
        for steps in _STEPS:
            reached = np.argmax(apart >= steps) or len(apart) * steps // _STEPS[-1] - 1
            group.append(min(max(int(anchor + reached), group[-1] + 1), len(poses) - 1))
        yield sorted(set(group))


class Sample:
    """`posed` has the recording's poses by frame number. A frame that cannot be read is left for later."""

    def __init__(self, frames: Frames, posed: Mapping[int, Array]) -> None:
        self.frames, numbers = frames, list(posed)
        groups = [[numbers[i] for i in group] for group in _groups(np.array(list(posed.values())))]
        self.depth_scale = 1.0
        """The values per metre that the images' format has."""
        self.camera: Array | None = None
        self._points: dict[int, Array] = {}
        for number in sorted(set().union(*groups)):
            with suppress(InputError):
                self._points[number] = self.thinned(next(frames.read([number])).data, _POINTS)
        pairs = {pair for group in groups for pair in combinations(group, 2) if pair[0] == group[0]}
        self.pairs = sorted(pair for pair in pairs if self._points.keys() >= set(pair))
        self._views: dict[tuple[object, ...], View | None] = {}

    def thinned(self, data: Depth | Array | Scan, count: int) -> Array:
        """Up to `count` points in random order, in the file's own unit and frame."""
        rng = np.random.default_rng(0)
        if isinstance(data, Depth):
            self.depth_scale, self.camera = data.scale, data.camera
            valid = np.flatnonzero(data.values > 0)
            chosen = rng.choice(valid, min(count, len(valid)), replace=False)
            rays = pixel_rays(data.camera, *data.values.shape).reshape(-1, 3)
            return rays[chosen] * data.values.reshape(-1, 1)[chosen]
        points = data.points if isinstance(data, Scan) else data
        ranges = lengths(points)
        valid = np.flatnonzero((ranges > 0) & (ranges < 10 * MAX_COORDINATE_M))
        return points[rng.choice(valid, min(count, len(valid)), replace=False)]

    def metres(self, points: Array, pose: Array, options: RecordingOptions) -> Array:
        """What `thinned` gave, as the points in range in the sensor's frame."""
        if self.camera is None:
            points = in_sensor_frame(points, pose, options) if self.frames.keys else points
            return points[in_range(lengths(points), options)]
        points = points / (options.depth_scale or self.depth_scale)
        if (camera := options.camera()) is not None:
            points = points * np.abs(self.camera.diagonal() / camera.diagonal())
        if options.depth_along == "ray":
            points = points * (points[:, 2] / lengths(points))[:, None]
        return points[in_range(points[:, 2], options)]

    def placed(self, options: RecordingOptions) -> dict[int, tuple[View, Array]]:
        """The view and the pose of each frame that has both under these options."""
        pose_of, found = sensor_poser(self.frames, options), {}
        for number, points in self._points.items():
            pose = pose_of(number)
            if pose is None or not np.abs(pose).max() <= MAX_COORDINATE_M:
                continue
            frame = pose.tobytes() if options.cloud_frame == "world" else None
            if (
                key := (number, options.depth_scale, options.depth_along, str(options.intrinsics), frame)
            ) not in self._views:
                points = self.metres(points, pose, options)
                self._views[key] = View(points) if len(points) >= MIN_POINTS else None
            if view := self._views[key]:
                found[number] = view, pose
        return found

    def agreement(
        self,
        options: RecordingOptions,
        alter: Callable[[Array], Array] = lambda pose: pose,
        probes: int | None = None,
    ) -> Agreement:
        """Over all pairs, with each pose passed through `alter`, from up to `probes` points of each frame."""
        placed = {number: (view, alter(pose)) for number, (view, pose) in self.placed(options).items()}
        pairs = [pair for pair in self.pairs if placed.keys() >= set(pair)]
        if 2 * len(pairs) < len(self.pairs):
            return Agreement()
        sightings, weights = [], []
        for number, (view, pose) in placed.items():
            if others := [placed[sum(pair) - number] for pair in pairs if number in pair]:
                sightings.append(
                    view.look(np.vstack([carried(other.probes[:probes], at, pose) for other, at in others]))
                )
                weights += [other.weights[:probes] for other, _ in others]
        return agreement(sightings, weights)

    def noise(self, options: RecordingOptions) -> float:
        """The misfit of frames with themselves: what the sensor and the scene leave under perfect poses."""
        views = [view for view, _ in self.placed(options).values()]
        return agreement(
            [view.look(view.probes, skip=1) for view in views], [view.weights for view in views]
        ).misfit

    def ray_spread(self, options: RecordingOptions) -> float:
        """How much the rays' mean direction differs between frames. In a sensor's frame it hardly does."""
        rays = [view.directions for view, _ in self.placed(options).values()]
        if len(rays) < 2:
            return np.inf
        within = np.mean([np.cov(each.T) for each in rays], axis=0)
        between = np.cov(np.array([each.mean(axis=0) for each in rays]).T)
        return float(np.trace(between) / (np.trace(within) + 1e-12))
