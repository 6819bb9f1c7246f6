"""A few frames of a recording, read once, to be compared under any conventions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import combinations

import numpy as np

from simharness.core.arrays import Array
from simharness.core.camera import pixel_rays
from simharness.core.errors import InputError
from simharness.core.scan import MAX_COORDINATE_M, Scan
from simharness.formats.recordings.agreement import MIN_POINTS, Agreement, View, agreement, between_frames
from simharness.formats.recordings.conventions import in_sensor_frame, sensor_pose_lookup
from simharness.formats.recordings.frames import Depth, Frames, in_range, lengths
from simharness.formats.recordings.options import RecordingOptions

_ANCHORS = 6
_STEPS = (1, 4)  # of motion, from an anchor to its partners: enough to show a fault, too little to drift
_STEP_M, _STEP_RAD = 0.3, np.radians(7)
_MAX_FRAMES_APART = 200
_POINTS = 5000


def steps_between(first: Array, second: Array) -> Array:
    """Return how far apart the poses `first` and `second`, (..., 4, 4), are in steps of 0.3 m or 7°.

    It is the larger of their distance and their angle in those steps.
    """
    cosine = ((first[..., :3, :3] * second[..., :3, :3]).sum(axis=(-2, -1)) - 1) / 2
    distance = lengths(first[..., :3, 3] - second[..., :3, 3]).clip(max=MAX_COORDINATE_M)
    return np.maximum(distance / _STEP_M, np.arccos(cosine.clip(-1, 1)) / _STEP_RAD)


def _groups(poses: Array) -> Iterator[list[int]]:
    """Yield the indices of anchor frames along the path, each with the later ones to compare it with."""
    travelled = np.cumsum(np.append(0, steps_between(poses[:-1], poses[1:]).clip(1e-3, _STEPS[-1])))
    for anchor in np.unique(np.searchsorted(travelled, np.arange(_ANCHORS) / _ANCHORS * travelled[-1])):
        group, apart = [int(anchor)], steps_between(poses[anchor], poses[anchor:][:_MAX_FRAMES_APART])
        for steps in _STEPS:
            reached = np.argmax(apart >= steps) or len(apart) * steps // _STEPS[-1] - 1
            group.append(min(max(int(anchor + reached), group[-1] + 1), len(poses) - 1))
        yield sorted(set(group))


class Sample:
    """Up to 18 frames of a recording, thinned, and the pairs of them to compare.

    A frame that cannot be read is skipped here, and reported when the recording is iterated.

    Args:
        frames: The recording's frames.
        posed: Their 4×4 poses, by frame number.
    """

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
        """Return up to `count` points of the frame `data`, in random order, in the file's own unit and frame.

        For an image, this also sets the sample's `depth_scale` and `camera`.
        """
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
        """Return `points` from `thinned` in metres in the sensor's frame, as `options` would read them.

        Those out of range are dropped. The sensor's 4×4 `pose` is needed for points in the world frame.
        """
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
        """Return the view and the 4×4 pose of each frame that has both under `options`, by frame number."""
        pose_of, found = sensor_pose_lookup(self.frames, options), {}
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
        """Return how well all pairs of frames agree under `options`.

        Each pose is first passed through `alter`, and at most `probes` points of each frame are compared.
        """
        placed = {number: (view, alter(pose)) for number, (view, pose) in self.placed(options).items()}
        pairs = [pair for pair in self.pairs if placed.keys() >= set(pair)]
        if 2 * len(pairs) < len(self.pairs):
            return Agreement()
        residuals, weights = [], []
        for number, (view, pose) in placed.items():
            if others := [placed[sum(pair) - number] for pair in pairs if number in pair]:
                residuals.append(
                    view.residuals_of(
                        np.vstack([between_frames(other.probes[:probes], at, pose) for other, at in others])
                    )
                )
                weights += [other.weights[:probes] for other, _ in others]
        return agreement(residuals, weights)

    def noise(self, options: RecordingOptions) -> float:
        """Return the misfit of the frames with themselves under `options`: the sensor's own noise."""
        views = [view for view, _ in self.placed(options).values()]
        return agreement(
            [view.residuals_of(view.probes, skip=1) for view in views], [view.weights for view in views]
        ).misfit

    def ray_spread(self, options: RecordingOptions) -> float:
        """Return the variance of the rays' mean direction between frames, over their variance within a frame.

        It is small if the points, read as `options` say, are truly in the sensor's frame.
        """
        rays = [view.directions for view, _ in self.placed(options).values()]
        if len(rays) < 2:
            return np.inf
        within = np.mean([np.cov(each.T) for each in rays], axis=0)
        between = np.cov(np.array([each.mean(axis=0) for each in rays]).T)
        return float(np.trace(between) / (np.trace(within) + 1e-12))
