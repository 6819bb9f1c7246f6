"""Detects dynamic obstacles, or movers, in scans, tracks them, and keeps them out of the map.

A scan is binned into a range image (`binning`). Cells that earlier images contradict are marked (`evidence`)
and grouped into blobs (`blobs`), each of which is a `Detection`. A detection that shows motion starts a
`TentativeTrack`, which becomes a `ConfirmedTrack` once it has moved consistently. The returns of confirmed
tracks are then removed from the scan (`masking`).
"""

import math
from collections.abc import Hashable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from simharness.core.arrays import Array
from simharness.core.camera import intrinsics_from_fov
from simharness.core.scan import Scan
from simharness.navigation.tracking.binning import range_image
from simharness.navigation.tracking.blobs import find_blobs
from simharness.navigation.tracking.confirmed import IN_VIEW_S, ConfirmedTrack
from simharness.navigation.tracking.detection import Detection
from simharness.navigation.tracking.evidence import marks_of
from simharness.navigation.tracking.history import OLDEST_S, History
from simharness.navigation.tracking.masking import without_movers
from simharness.navigation.tracking.range_image import RangeImage
from simharness.navigation.tracking.tentative import TentativeTrack

__all__ = ["Track", "Tracker", "warm_tracker"]

MAX_TRACKS = 64
MOTION_WEIGHT = 1e6
NEARBY_M = 1.3  # a blob with no sign of motion is of interest only this near to a track

AnyTrack = TypeVar("AnyTrack", ConfirmedTrack, TentativeTrack)


class Track(NamedTuple):
    """The estimate of one dynamic obstacle, as an upright capsule."""

    position: Array
    """The capsule's centre at the time asked for, (3,) in metres in the world frame."""
    velocity: Array
    """Its velocity, (3,) in m/s."""
    radius: float
    """Its radius, in metres."""
    height: float
    """The length of its axis in metres, which is 0 for a ball."""
    t: float
    """When it was last detected, in seconds."""
    uncertainty: float
    """How far off `position` may be, in metres."""


class Tracker:
    """A multi-object tracker for depth cameras and LiDARs. Several sensors share one set of tracks.

    Example:
        tracker = Tracker()
        mapper.integrate(tracker.observe(scan, t))
        obstacles = tracker.tracks(t + 0.1)
    """

    def __init__(self) -> None:
        self._histories: dict[Hashable, History] = {}
        self._confirmed: list[ConfirmedTrack] = []
        self._tentative: list[TentativeTrack] = []

    def observe(self, scan: Scan, t: float, sensor: Hashable = None) -> Scan:
        """Update the tracks with a scan, and remove the dynamic obstacles from it.

        Args:
            scan: A depth image or a point cloud.
            t: When it was taken, in seconds.
            sensor: A key for its sensor. It is compared only with earlier scans that have the same key.

        Returns:
            The scan without the returns of confirmed tracks, or the same object if it has none.
        """
        self._histories = {key: one for key, one in self._histories.items() if t - one.t <= OLDEST_S}
        history = self._histories.setdefault(sensor, History())
        if not history.is_due(t) and all(t - one.t > IN_VIEW_S for one in self._confirmed):
            return scan
        image = range_image(scan)
        marks = marks_of(image, history.earlier(t))
        history.add(image, t)
        self._confirmed = [track for track in self._confirmed if not track.has_expired(t)]
        self._tentative = [track for track in self._tentative if not track.has_expired(t)]
        detections = self._detections(image, marks, t)
        movers = _assign(self._confirmed, detections) + self._confirm(image, detections)
        if not movers:
            return scan
        capsules = np.array([[*mover.position, mover.radius, mover.height] for mover, _ in movers])
        return without_movers(scan, image, np.concatenate([seen.cells for _, seen in movers]), capsules)

    def tracks(self, t: float) -> list[Track]:
        """Predict the confirmed tracks for a moment in time.

        Args:
            t: The time, in seconds.

        Returns:
            The tracks, including those that left the field of view up to 2 s before.
        """
        return [
            Track(
                one.position_at(t), one.velocity.copy(), one.radius, one.height, one.t, one.uncertainty_at(t)
            )
            for one in self._confirmed
            if not one.has_expired(t)
        ]

    def _detections(self, image: RangeImage, marks: Array, t: float) -> list[Detection]:
        """Return the blobs that show change, or that lie near an existing track."""
        blobs, origin = find_blobs(image, marks), image.pose[:3, 3].tolist()
        wanted = blobs.solid & (blobs.changed > 1)
        places = [one.position_at(t).tolist() for one in self._confirmed]
        if places := places + [one.detections[-1].middle for one in self._tentative]:
            wanted |= (((blobs.middles[:, None] - places) ** 2).sum(axis=2) < NEARBY_M**2).any(axis=1)
        detections = []
        for blob in np.flatnonzero(wanted).tolist():
            cells = blobs.cells[slice(*blobs.spans[blob])]
            middle, *outline = (column[blob].tolist() for column in blobs[2:])
            points, cell_m = image.points.reshape(-1, 3)[cells], math.dist(middle, origin) / image.lens[0]
            detections.append(Detection(t, cells, points, origin, cell_m, middle, *outline))
        return detections

    def _confirm(
        self, image: RangeImage, detections: list[Detection]
    ) -> list[tuple[ConfirmedTrack, Detection]]:
        """Give the tentative tracks the detections that no confirmed one took, and return the newly
        confirmed.
        """
        confirmed = []
        for track, detection in _assign(self._tentative, detections):
            if len(self._confirmed) < MAX_TRACKS and track.is_mover(image):
                self._tentative.remove(track)
                self._confirmed.append(ConfirmedTrack(track.recent()))
                confirmed.append((self._confirmed[-1], detection))
        fresh = [
            TentativeTrack(detection)
            for detection in detections
            if detection.solid and detection.shows_motion
        ]
        self._tentative = (self._tentative + fresh)[:MAX_TRACKS]
        return confirmed


def _assign(tracks: list[AnyTrack], detections: list[Detection]) -> list[tuple[AnyTrack, Detection]]:
    """Associate detections with tracks optimally, update those tracks, and return the pairs.

    The detections that were used are taken off their list. Those that show motion weigh far more than those
    that do not, and large ones weigh more than small ones.
    """
    if not tracks or not detections:
        return []
    costs = np.array([[track.association_cost(detection) for detection in detections] for track in tracks])
    weights = np.array([len(one.cells) * (MOTION_WEIGHT if one.shows_motion else 1) for one in detections])
    scores = np.where(costs < 1, weights / (costs + 1e-3), 0)
    pairs = zip(*linear_sum_assignment(scores, maximize=True), strict=True)
    taken = {index: number for number, index in pairs if scores[number, index]}
    for index, number in taken.items():
        tracks[number].update(detections[index])
    matches = [(tracks[number], detections[index]) for index, number in taken.items()]
    detections[:] = [detection for index, detection in enumerate(detections) if index not in taken]
    return matches


def warm_tracker() -> None:
    """Run all the tracker's compiled code once, so that no flight waits for it to load."""
    tracker, intrinsics = Tracker(), intrinsics_from_fov(60, 40, 60)
    for frame in range(8):
        depth = np.full((40, 60), 4.0)
        depth[15:25, 10 + 3 * frame : 20 + 3 * frame] = 2.0
        scan = Scan.from_depth(depth, intrinsics, np.eye(4)[[2, 0, 1, 3]] * [[1], [-1], [-1], [1]], 5.0)
        tracker.observe(scan, frame / 10)
    cloud = Scan.from_points(scan.points, scan.pose)
    without_movers(cloud, range_image(cloud), np.zeros(1, np.int64), np.zeros((1, 5)))
