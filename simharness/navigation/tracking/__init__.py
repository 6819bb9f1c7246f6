"""Finds moving obstacles in scans, follows them, and keeps them out of the map."""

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
from simharness.navigation.tracking.candidate import Candidate
from simharness.navigation.tracking.evidence import marks_of
from simharness.navigation.tracking.follower import IN_SIGHT_S, Follower
from simharness.navigation.tracking.history import OLDEST_S, History
from simharness.navigation.tracking.masking import without_movers
from simharness.navigation.tracking.range_image import RangeImage
from simharness.navigation.tracking.sighting import Sighting

__all__ = ["Track", "Tracker", "warm_tracker"]

MOST_FOLLOWED = 64
MOTION_WORTH = 1e6
NEARBY_M = 1.3  # a blob without a sign of motion is of interest only this near to something followed

Thing = TypeVar("Thing", Follower, Candidate)


class Track(NamedTuple):
    position: Array
    """The centre of an upright capsule at the time asked for, in the world frame."""
    velocity: Array
    radius: float
    height: float
    """The length of its axis; 0 for a ball."""
    t: float
    """When it was last seen."""
    spread: float
    """How far off `position` may be, in metres."""


class Tracker:
    def __init__(self) -> None:
        self._histories: dict[Hashable, History] = {}
        self._followers: list[Follower] = []
        self._candidates: list[Candidate] = []

    def observe(self, scan: Scan, t: float, sensor: Hashable = None) -> Scan:
        """The scan for the mapper, without the returns of confirmed movers; `scan` itself if it has none.

        It is compared with earlier scans of the same `sensor`. `t` is when it was taken, in seconds.
        """
        self._histories = {key: one for key, one in self._histories.items() if t - one.t <= OLDEST_S}
        history = self._histories.setdefault(sensor, History())
        if not history.is_due(t) and all(t - one.t > IN_SIGHT_S for one in self._followers):
            return scan
        image = range_image(scan)
        marks = marks_of(image, history.earlier(t))
        history.add(image, t)
        self._followers = [follower for follower in self._followers if not follower.is_over(t)]
        self._candidates = [candidate for candidate in self._candidates if not candidate.is_over(t)]
        sightings = self._sightings(image, marks, t)
        movers = _assign(self._followers, sightings) + self._confirm(image, sightings)
        if not movers:
            return scan
        capsules = np.array([[*mover.position, mover.radius, mover.height] for mover, _ in movers])
        return without_movers(scan, image, np.concatenate([seen.cells for _, seen in movers]), capsules)

    def tracks(self, t: float) -> list[Track]:
        """The confirmed movers as predicted for `t`, with those that went out of sight up to 2 s before."""
        return [
            Track(one.position_at(t), one.velocity.copy(), one.radius, one.height, one.t, one.spread_at(t))
            for one in self._followers
            if not one.is_over(t)
        ]

    def _sightings(self, image: RangeImage, marks: Array, t: float) -> list[Sighting]:
        """The blobs that may be movers."""
        blobs, eye = find_blobs(image, marks), image.pose[:3, 3].tolist()
        wanted = blobs.solid & (blobs.changed > 1)
        places = [one.position_at(t).tolist() for one in self._followers]
        if places := places + [one.trail[-1].middle for one in self._candidates]:
            wanted |= (((blobs.middles[:, None] - places) ** 2).sum(axis=2) < NEARBY_M**2).any(axis=1)
        sightings = []
        for blob in np.flatnonzero(wanted).tolist():
            cells = blobs.cells[slice(*blobs.spans[blob])]
            middle, *looks = (column[blob].tolist() for column in blobs[2:])
            points, cell_m = image.points.reshape(-1, 3)[cells], math.dist(middle, eye) / image.lens[0]
            sightings.append(Sighting(t, cells, points, eye, cell_m, middle, *looks))
        return sightings

    def _confirm(self, image: RangeImage, sightings: list[Sighting]) -> list[tuple[Follower, Sighting]]:
        """The new movers among the sightings that no follower took."""
        confirmed = []
        for candidate, sighting in _assign(self._candidates, sightings):
            if len(self._followers) < MOST_FOLLOWED and candidate.is_mover(image):
                self._candidates.remove(candidate)
                self._followers.append(Follower(candidate.course()))
                confirmed.append((self._followers[-1], sighting))
        fresh = [Candidate(sighting) for sighting in sightings if sighting.solid and sighting.shows_motion]
        self._candidates = (self._candidates + fresh)[:MOST_FOLLOWED]
        return confirmed


def _assign(things: list[Thing], sightings: list[Sighting]) -> list[tuple[Thing, Sighting]]:
    """Update the things with the sightings that suit them best overall, and take those off the list.

    Sightings that show motion count far more than those that do not, and large ones more than scraps.
    """
    if not things or not sightings:
        return []
    costs = np.array([[thing.mismatch(sighting) for sighting in sightings] for thing in things])
    worth = np.array([len(one.cells) * (MOTION_WORTH if one.shows_motion else 1) for one in sightings])
    merits = np.where(costs < 1, worth / (costs + 1e-3), 0)
    pairs = zip(*linear_sum_assignment(merits, maximize=True), strict=True)
    taken = {index: number for number, index in pairs if merits[number, index]}
    for index, number in taken.items():
        things[number].update(sightings[index])
    matches = [(things[number], sightings[index]) for index, number in taken.items()]
    sightings[:] = [sighting for index, sighting in enumerate(sightings) if index not in taken]
    return matches


def warm_tracker() -> None:
    """Run all its compiled code once, so that no flight waits for that."""
    tracker, intrinsics = Tracker(), intrinsics_from_fov(60, 40, 60)
    for frame in range(8):
        depth = np.full((40, 60), 4.0)
        depth[15:25, 10 + 3 * frame : 20 + 3 * frame] = 2.0
        scan = Scan.from_depth(depth, intrinsics, np.eye(4)[[2, 0, 1, 3]] * [[1], [-1], [-1], [1]], 5.0)
        tracker.observe(scan, frame / 10)
    cloud = Scan.from_points(scan.points, scan.pose)
    without_movers(cloud, range_image(cloud), np.zeros(1, np.int64), np.zeros((1, 5)))
