"""The initial guess of both solvers: a route cut into pieces, each in one ball, with waypoints and times."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.corridor import overlap
from simharness.trajectory.request import Leg, Limits, check_pieces

PIECE_S = 0.6  # the longest that a piece is meant to last
MAX_SPLITS = 12  # the most equal pieces within one ball
MIN_CROSSING_S = 0.12  # the guess slows down rather than cross a ball faster than this
STRAIGHTEN = 0.6  # the share of a disk's radius by which the guess may leave its centre


class Layout(NamedTuple):
    """An initial guess of P pieces between P + 1 knots. Lengths are in metres."""

    balls: Array
    """(P, 4) the ball that holds each piece."""
    origins: Array
    """(P + 1, 3) the middle of the region that each knot may move in."""
    axes: Array
    """(P + 1, 3, 3) the semi-axes of that region, as rows."""
    points: Array
    """(P + 1, 3) the guessed position of each knot."""
    durations: Array
    """(P,) the guessed duration of each piece, in seconds."""
    owners: Array
    """(P,) the number of each piece's ball, counted over all legs."""


def lay_out(
    legs: Sequence[Leg], velocity: Array, limits: Limits, dim: int, min_crossing_s: float = MIN_CROSSING_S
) -> Layout:
    """Put a knot on every overlap disk and leg end, and more inside the balls that take long to cross.

    Args:
        legs: The route, in 3D.
        velocity: The (3,) velocity at the start, in m/s.
        limits: The limits that the guessed durations allow for.
        dim: 2 or 3. In 2D no knot may move along Z.
        min_crossing_s: The guess slows down rather than cover a ball's diameter in fewer seconds than this.

    Returns:
        The pieces, the region that each knot may move in, and the guess.

    Raises:
        InputError: If the route needs more than `MAX_PIECES` pieces.
    """
    balls = np.array([ball for leg in legs for ball in leg.balls])
    origins, axes = _regions(legs, dim)
    on_disk = np.array([False, *(i > 0 for leg in legs for i in reversed(range(len(leg.balls))))])
    points = _straightened(origins, axes, on_disk)
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    speeds = _knot_speeds(points, lengths, 2 * balls[:, 3] / min_crossing_s, velocity, limits)
    fewest = math.ceil(4 / len(balls))
    rows: list[tuple[int, float, float]] = []  # per piece: its ball, where along it starts, its duration
    for i, length in enumerate(lengths.tolist()):
        pieces = _split(length, speeds[i], speeds[i + 1], limits, max(fewest, 1 + (i == 0)))
        rows += [(i, share, duration) for share, duration in pieces]
    check_pieces(len(rows))
    owners, shares, durations = (np.array(column) for column in zip(*rows, strict=True))
    guess = np.vstack([points[owners] + shares[:, None] * np.diff(points, axis=0)[owners], points[-1]])
    added, knots = np.flatnonzero(np.diff(owners) == 0) + 1, [*owners, -1]
    origins, axes = origins[knots], axes[knots]
    origins[added] = guess[added]
    reach = np.minimum(
        2 * balls[:, 3], lengths + limits.speed * PIECE_S + velocity @ velocity / limits.acceleration
    )
    axes[added] = reach[owners[added], None, None] * _unit_ball(dim)
    return Layout(balls[owners], origins, axes, guess, durations, owners)


def _unit_ball(dim: int) -> Array:
    return np.diag([1.0, 1.0, float(dim == 3)])


def _regions(legs: Sequence[Leg], dim: int) -> tuple[Array, Array]:
    """Return the centre and semi-axes of the region of the start, each overlap disk and each leg's end."""
    origins, axes = [legs[0].start], [np.zeros((1, 3, 3))]
    for leg in legs:
        disks = [overlap(a, b) for a, b in pairwise(leg.balls)]
        origins += [*(disk.centre for disk in disks), leg.end]
        normals = np.reshape([disk.normal for disk in disks], (-1, 3))
        upright = np.abs(normals[:, 2:]) > 0.9
        first = np.cross(normals, np.where(upright, [1.0, 0, 0], [0, 0, 1.0]))
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        spans = np.stack([first, np.cross(normals, first) * (dim == 3), 0 * first], axis=1)
        freedom = 0.0 if leg.exact else min(2 * leg.balls[-1][3], 2 * math.dist(leg.start, leg.end) + 0.1)
        axes += [
            spans * np.reshape([disk.radius for disk in disks], (-1, 1, 1)),
            freedom * _unit_ball(dim)[None],
        ]
    return np.array(origins), np.concatenate(axes)


def _straightened(origins: Array, axes: Array, on_disk: Array) -> Array:
    """Points near the middle of each disk, moved towards the line between their neighbours."""
    points = origins.copy()
    disks = axes[1:-1] * on_disk[1:-1, None, None]
    inverse = disks / np.maximum((disks**2).sum(axis=2, keepdims=True), 1e-30)
    for _ in range(8 if len(disks) else 0):
        lengths = np.linalg.norm(points[1:] - points[:-1], axis=1, keepdims=True) + 1e-12
        chord = points[:-2] + (points[2:] - points[:-2]) * lengths[:-1] / (lengths[:-1] + lengths[1:])
        local = np.einsum("kij,kj->ki", inverse, 0.7 * chord + 0.3 * points[1:-1] - origins[1:-1])
        local /= np.maximum(np.linalg.norm(local, axis=1, keepdims=True) / STRAIGHTEN, 1)
        points[1:-1] = origins[1:-1] + np.einsum("ki,kij->kj", local, disks)
    return points


def _mean_acceleration(limits: Limits) -> float:
    """The mean acceleration of a smooth change of speed."""
    return 0.5 * min(limits.acceleration, math.sqrt(limits.speed * limits.jerk / 3))


def _knot_speeds(
    points: Array, lengths: Array, fastest: Array, velocity: Array, limits: Limits
) -> list[float]:
    """Speeds that allow for the turns, the `fastest` in each ball, and speeding up and slowing down."""
    acceleration = _mean_acceleration(limits)
    headings = np.diff(points, axis=0) / np.maximum(lengths, 1e-12)[:, None]
    turns = np.linalg.norm(np.diff(headings, axis=0), axis=1)
    cornering = np.sqrt(acceleration * (lengths[:-1] + lengths[1:]) / 2 / np.maximum(turns, 1e-9)) * (
        1 - turns**2 / 4
    )
    crossing = np.minimum(fastest[:-1], fastest[1:])
    speeds = [0.0, *np.clip(np.minimum(cornering, crossing), 0, 0.97 * limits.speed).tolist(), 0.0]
    speeds[0] = least_speed = float(np.linalg.norm(velocity))
    for i in range(len(lengths) - 1, 0, -1):
        speeds[i] = min(speeds[i], math.sqrt(speeds[i + 1] ** 2 + 2 * acceleration * lengths[i]))
    for i in range(1, len(lengths)):
        least_speed = math.sqrt(max(least_speed**2 - 1.5 * limits.acceleration * lengths[i - 1], 0))
        speeds[i] = max(
            min(speeds[i], math.sqrt(speeds[i - 1] ** 2 + 2 * acceleration * lengths[i - 1])), least_speed
        )
    return speeds


def _split(
    length: float, first: float, last: float, limits: Limits, fewest: int
) -> list[tuple[float, float]]:
    """Cut a segment into pieces by a trapezoidal speed profile, from the speed `first` to `last`.

    Returns the share of the length at which each piece starts, and its duration.
    """
    length = max(length, 1e-9)
    acceleration = max(_mean_acceleration(limits), abs(first**2 - last**2) / (2 * length))
    top = max(
        min(math.sqrt(acceleration * length + (first**2 + last**2) / 2), 0.97 * limits.speed), first, last
    )
    rising, falling = (top - first) / acceleration, (top - last) / acceleration
    total = rising + falling + max(length - rising * (top + first) / 2 - falling * (top + last) / 2, 0) / top
    # Starting or stopping is limited by jerk when the move is short.
    slowed = max(
        total, (60 * length / limits.jerk) ** (1 / 3) if min(first, last) == 0 and top < 1 else 0, 1e-3
    )
    count = max(math.ceil(total / PIECE_S), fewest if total > MIN_CROSSING_S or first == last == 0 else 1)
    if count == 1:
        return [(0.0, slowed)]
    if count <= MAX_SPLITS:
        times = [total * k / count for k in range(count + 1)]
    else:  # pieces double in length away from the ends, where the speed changes
        ramp = [PIECE_S * 1.5**k for k in range(math.ceil(math.log(total / PIECE_S / 2.5, 1.5)))]
        times = [0.0, *ramp[::2], total / 2, *(total - time for time in ramp[::2][::-1]), total]

    def covered(time: float) -> float:
        up, down = min(time, rising), max(time - total + falling, 0)
        return top * time - (top - first) * up + acceleration * (up**2 - down**2) / 2

    return [(covered(a) / length, (b - a) * slowed / total) for a, b in pairwise(times)]
