"""`env.truth`: a mesh or a survey of the place where a recording was made, checked against its scans."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.formats.files import blame
from simharness.formats.geometry.loading import load_shape
from simharness.formats.geometry.planes import with_planes
from simharness.formats.recording import Recording
from simharness.mappers.truth import Truth
from simharness.metrics.mapping import at_most
from simharness.metrics.survey_cloud import NEIGHBOURS, SurveyCloud

SAMPLED_HITS, JUDGED_HITS = 300_000, 20_000
LEAST_INSIDE = 0.1  # the share of the hits that must lie within the truth's box
LEAST_FACING = 0.03  # a direction is judged if this share of the hits faces it
PATCH_M = 0.1  # hits are thinned to this before planes are fitted, so that noise does not turn them


@dataclass(frozen=True)
class Site:
    """The ground truth of a recording, with those parts of a `World` that scoring reads."""

    field: Truth | SurveyCloud
    bounds: Array
    tolerance_m: float
    """A hit farther than this from the truth is not a hit on it."""

    def closest(self, points: ArrayLike) -> tuple[Array, Array]:
        """Return the distances of (N, 3) `points` to the true surface, and its closest points."""
        return self.field.closest(points)

    def distance(self, points: ArrayLike) -> Array:
        """Return the unsigned distances of (N, 3) `points` to the true surface, (N,) in metres."""
        return self.closest(points)[0]


class SurveyedRecording(Recording):
    """A recording together with the ground truth of its `site`.

    Args:
        recording: The recording.
        truth: The path of a mesh or a surveyed point cloud, in the frame of the recording's poses.
        bounds: The box to score in, (2, 3) in metres. Without it, all that both cover is scored.
        units: The unit of length of the ground truth, in place of what its file states.
        up: Its vertical axis, likewise.
        threshold_m: `task.threshold_m`. Hits may lie 1.5 times this, or at least 0.15 m, from the truth.

    Raises:
        InputError: If the ground truth cannot be read or does not line up with the scans, or the bounds hold
            none of their hits.
    """

    def __init__(
        self,
        recording: Recording,
        truth: str | Path,
        bounds: ArrayLike | None = None,
        units: str | None = None,
        up: str | None = None,
        threshold_m: float | None = None,
    ) -> None:
        self._recording, self.name = recording, recording.name
        self.frame_agreement_m = recording.frame_agreement_m
        box = None if bounds is None else as_bounds(bounds, name="env.bounds")
        shape, tolerance = load_shape(truth, units, up, keep_points=True), 1.5 * max(threshold_m or 0, 0.1)
        hits, track = _sample(recording)
        with blame(truth):
            is_cloud = not len(shape.faces) and not len(shape.planes)
            field = SurveyCloud(shape.vertices) if is_cloud else Truth(*with_planes(shape), connected=track)
            hits = _within_truth(hits, field.extent, tolerance)
            gap = _check_fit(field, hits, tolerance)
        if box is None:
            box = _box(np.vstack([hits, track])) + np.array([[-1e-3], [1e-3]])
        elif not _inside(hits, box, tolerance).any():
            raise InputError(f"env.bounds holds none of the scans' hits, which span {_shown(_box(hits))}")
        self.site = Site(field, box, tolerance)
        self.notes = [*recording.notes, *shape.notes, f"half its hits lie within {gap:.3f} m of the truth"]

    def __len__(self) -> int:
        return len(self._recording)

    def __iter__(self) -> Iterator[Scan]:
        return iter(self._recording)


def _sample(recording: Recording) -> tuple[Array, Array]:
    """Some hits of every frame, and the sensor's positions."""
    rng, hits, track = np.random.default_rng(0), [], []
    for scan in recording:
        count = min(SAMPLED_HITS // len(recording) + 1, len(scan.world_points))
        hits.append(rng.choice(scan.world_points, count, replace=False))
        track.append(scan.origin)
    if not sum(map(len, hits)):
        raise InputError(f"{recording.name}: its frames hold no hits to compare with env.truth")
    return np.concatenate(hits), np.array(track)


def _within_truth(hits: Array, extent: Array, tolerance: float) -> Array:
    """Return the hits within the truth's box, since a survey may cover only a part of what the sensor saw."""
    inside = _inside(hits, extent, tolerance)
    if inside.mean() < LEAST_INSIDE:
        raise _misaligned(f"it spans {_shown(extent)}, and their hits {_shown(_box(hits))}")
    return hits[inside]


def _check_fit(field: Truth | SurveyCloud, hits: Array, tolerance: float) -> float:
    """Returns the median distance of the hits from the truth.

    Surfaces that face each way are also judged apart: floors still fit when a truth is shifted sideways.
    Noise cancels in their median offset, so that has a tighter limit.
    """
    judged = at_most(hits, JUDGED_HITS)
    distances, closest = field.closest(judged)
    if (gap := float(np.median(distances))) > tolerance:
        raise _misaligned(f"half of their hits are more than {gap:.2f} m from it")
    thinned = hits[np.unique(np.floor(hits / PATCH_M), axis=0, return_index=True)[1]]
    if len(thinned) < NEIGHBOURS:
        return gap
    normals = SurveyCloud(thinned).normals(judged)[0]
    for axis in np.linalg.eigh(normals.T @ normals)[1].T:
        if (facing := np.abs(normals @ axis) > 0.8).mean() >= LEAST_FACING:
            apart, shift = np.median(distances[facing]), abs(np.median((closest - judged)[facing] @ axis))
            if apart > tolerance or shift > tolerance / 3:
                raise _misaligned(f"surfaces that face along {_shown(axis)} lie {apart:.2f} m from it")
    return gap


def _misaligned(how: str) -> InputError:
    return InputError(
        f"this truth does not line up with the scans: {how}. "
        "Align it to the frame of their poses, or set env.units or env.up"
    )


def _inside(points: Array, box: Array, margin: float) -> Array:
    return ((points >= box[0] - margin) & (points <= box[1] + margin)).all(axis=1)


def _box(points: Array) -> Array:
    return np.stack([points.min(axis=0), points.max(axis=0)])


def _shown(values: Array) -> list[float]:
    return (values.round(1) + 0.0).tolist()
