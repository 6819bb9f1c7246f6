"""Frontier clusters, and for each the best viewpoint from which to look past it."""

import math
from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.mission import Waypoint
from simharness.exploration.grid import OccupancyGrid
from simharness.exploration.rays import FREE

CLUSTER = 0.45  # a cluster's radius as a share of the sensor's range, so that one view takes it in
LEAST_CELLS = 6
DISTANCES = np.array([0.15, 0.35, 0.6])  # from a viewpoint to its cluster, as shares of the range
BEARINGS = np.arange(10) * math.tau / 10
SLOPES = np.array([-0.4, 0.0, 0.4])
TRIED = 12  # the gain is measured for this many viewpoints of each cluster
HORIZON_S = 4.0  # a viewpoint that is this much farther must show e times as much
TIGHT_S = 1.0  # the time penalty of a viewpoint with little clearance
ALL_ROUND = 0.1  # if the mean ray is shorter than this from above, the sensors face no way in particular


class Viewpoints(NamedTuple):
    """N viewpoints, each for a different frontier cluster."""

    positions: Array
    """Their positions, (N, 3) in metres."""
    yaws: Array
    """Their headings, (N,) in radians. They are NaN where the heading does not matter."""
    gains: Array
    """The unknown volume in view, (N,) in m³."""
    seconds: Array
    """The time to fly there and face that way, (N,)."""
    frontier_seconds: Array
    """The time to fly on to the cluster itself, with no turning, (N,)."""

    def taken(self, which: Array) -> "Viewpoints":
        """Return the viewpoints that `which` selects, as indices or as a mask."""
        return Viewpoints(*(column[which] for column in self))

    def waypoint(self, index: int) -> Waypoint:
        """Return the viewpoint at `index` as a waypoint, which is how an explorer answers."""
        yaw = self.yaws[index]
        return Waypoint(self.positions[index], None if np.isnan(yaw) else math.degrees(yaw))


def viewpoints(grid: OccupancyGrid, position: Array, yaw: float, least_gain: float) -> Viewpoints:
    """Cluster the frontier, and find the viewpoint of each cluster that best trades gain against travel time.

    Args:
        grid: What is known, with travel times measured from the vehicle.
        position: The vehicle's position, (3,) in metres.
        yaw: Its heading, in radians.
        least_gain: The unknown volume that a viewpoint must show, in m³.

    Returns:
        One viewpoint for each cluster that has a reachable one with enough gain.
    """
    reach = float(np.median(grid.rays[:, 3]))
    targets = grid.centres(_clusters(grid.frontier(), CLUSTER * reach / grid.resolution))
    places = _candidates(targets, reach, position)
    cluster, places = np.repeat(np.arange(len(targets)), places.shape[1]), places.reshape(-1, 3)
    is_here = (places == position).all(axis=1)
    places[~is_here] = np.clip(grid.centres(grid.indices(places[~is_here])), *grid.bounds)
    seconds = grid.travel_s(places)
    kept = np.flatnonzero(np.isfinite(seconds) & (np.linalg.norm(targets[cluster] - places, axis=1) < reach))
    kept = kept[
        _has_line_of_sight(grid.cells, grid.indices(places[kept]), grid.indices(targets)[cluster[kept]])
    ]
    kept = kept[grid.has_room(places[kept]) | is_here[kept]]
    cluster, places, seconds = cluster[kept], places[kept], seconds[kept]

    mean_ray = np.average(grid.rays[:, :2], axis=0, weights=grid.rays[:, 4])
    yaws = _bearings(targets[cluster] - places) - math.atan2(*mean_ray[::-1])
    yaws = np.where(math.hypot(*mean_ray) < ALL_ROUND, np.nan, yaws)
    costs = seconds + turning_s(grid, position, yaw, places, yaws)
    effort = costs + TIGHT_S * ~(grid.has_room(places, wide=True) | is_here[kept])

    tried = _first_of_each(cluster, effort, TRIED)
    gains = np.zeros(len(places))
    gains[tried] = grid.gain(places[tried], np.where(np.isnan(yaws[tried]), yaw, yaws[tried]))
    enough = np.flatnonzero(gains >= least_gain)
    best = enough[_first_of_each(cluster[enough], effort[enough] / HORIZON_S - np.log(gains[enough]), 1)]
    onward = seconds + np.linalg.norm(targets[cluster] - places, axis=1) / grid.speed
    return Viewpoints(places, yaws, gains, costs, onward).taken(best)


def turning_s(grid: OccupancyGrid, starts: Array, first: Array | float, ends: Array, last: Array) -> Array:
    """Return the seconds needed to turn along a straight flight, and then to a final heading.

    The arrays are broadcast together.

    Args:
        grid: Gives the yaw rate and the size of a cell.
        starts: Where each flight begins, (..., 3) in metres.
        first: The heading there, in radians.
        ends: Where each flight ends, (..., 3) in metres.
        last: The heading to take there, in radians. NaN costs nothing.
    """
    offsets = ends - starts
    along = np.where(np.hypot(offsets[..., 0], offsets[..., 1]) > grid.resolution, _bearings(offsets), first)
    turns = (np.abs((turn + math.pi) % math.tau - math.pi) for turn in (along - first, last - along))
    return np.asarray(sum(map(np.nan_to_num, turns)) / grid.yaw_rate)


def _bearings(offsets: Array) -> Array:
    return np.arctan2(offsets[..., 1], offsets[..., 0])


def _candidates(targets: Array, reach: float, position: Array) -> Array:
    """Return (C, K, 3) candidates: rings around the (C, 3) targets, and the vehicle's own position."""
    ring = [(math.cos(bearing), math.sin(bearing), slope) for bearing in BEARINGS for slope in SLOPES]
    places = targets[:, None] + (reach * DISTANCES[:, None, None] * ring).reshape(-1, 3)
    return np.concatenate([places, np.broadcast_to(position, (len(targets), 1, 3))], axis=1)


def _first_of_each(groups: Array, keys: Array, count: int) -> Array:
    """Return the indices of the `count` lowest keys in each group."""
    order = np.lexsort((keys, groups))
    return order[np.arange(len(order)) - np.searchsorted(groups[order], groups[order]) < count]


@kernel
def _clusters(is_frontier: Array, radius: float) -> Array:
    """Cluster connected frontier cells, and return the cell nearest the centroid of each cluster, (C, 3).

    A cluster extends at most `radius` cells from its first. `is_frontier` is cleared on the way.
    """
    cells = np.argwhere(is_frontier)
    members, middles, count = np.empty_like(cells), np.empty_like(cells), 0
    for n in range(len(cells)):
        x, y, z = cells[n, 0], cells[n, 1], cells[n, 2]
        if not is_frontier[x, y, z]:
            continue
        is_frontier[x, y, z], members[0, 0], members[0, 1], members[0, 2] = False, x, y, z
        done, size, sum_x, sum_y, sum_z = 0, 1, 0.0, 0.0, 0.0
        while done < size:
            a, b, c = members[done, 0], members[done, 1], members[done, 2]
            done, sum_x, sum_y, sum_z = done + 1, sum_x + a, sum_y + b, sum_z + c
            for i in range(a - 1, a + 2):
                for j in range(b - 1, b + 2):
                    for k in range(c - 1, c + 2):
                        if is_frontier[i, j, k] and (i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2 <= radius**2:
                            is_frontier[i, j, k] = False
                            members[size, 0], members[size, 1], members[size, 2] = i, j, k
                            size += 1
        least = np.inf
        for m in range(size if size >= LEAST_CELLS else 0):
            a, b, c = members[m, 0], members[m, 1], members[m, 2]
            off = (a - sum_x / size) ** 2 + (b - sum_y / size) ** 2 + (c - sum_z / size) ** 2
            if off < least:
                least, middles[count, 0], middles[count, 1], middles[count, 2] = off, a, b, c
        count += size >= LEAST_CELLS
    return middles[:count]


@kernel
def _has_line_of_sight(cells: Array, starts: Array, ends: Array) -> Array:
    """Return whether no occupied or hidden cell lies between each pair of (N, 3) cells, (N,)."""
    is_clear = np.ones(len(starts), np.bool_)
    for n in range(len(starts)):
        x, y, z = starts[n, 0], starts[n, 1], starts[n, 2]
        dx, dy, dz = ends[n, 0] - x, ends[n, 1] - y, ends[n, 2] - z
        steps = max(abs(dx), abs(dy), abs(dz))
        for step in range(1, steps):
            share = step / steps
            if cells[round(x + share * dx), round(y + share * dy), round(z + share * dz)] > FREE:
                is_clear[n] = False
                break
    return is_clear
