"""Viewpoints from which to observe what cannot be seen from the route."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation.belief import Belief

COMPASS = np.array([(math.cos(angle), math.sin(angle), 0) for angle in np.arange(48) * math.tau / 48])
STEP_M = 0.05


def towards(belief: Belief, route: Array) -> Array:
    """Return viewpoints, (M, 3) with the best first, for a route that climbs or descends too steeply to see.

    Each lies on a line from the start that can be observed before it is flown. The best is the nearest from
    which the rest of the route is in view. Failing that it is the farthest, so a long climb becomes a zigzag.

    Args:
        belief: What is known, including the field of view.
        route: The route's points from the vehicle's position, (N, 3) in metres.
    """
    config, fov, start, offsets = belief.config, belief.fov, route[0], route - route[0]
    slopes = np.where(offsets[:, 2] > 0, fov.up + fov.limits[1], -fov.down - fov.limits[0]) / 2
    heights = np.abs(offsets[:, 2])
    excess = heights - np.hypot(*offsets[:, :2].T) * np.tan(slopes)
    steepest = np.where(heights > config.clearance, excess, -np.inf).argmax()
    aim, needed, slope = route[steepest], offsets[steepest, 2], slopes[steepest]

    def visible(across: Array) -> Array:
        """Return the rise at which a vehicle, with its margin at rest, is just in view."""
        return across * math.tan(slope) - (config.clearance + config.rest_margin) / math.cos(slope)

    ranges = np.arange(STEP_M, fov.reach, STEP_M)
    level = start + COMPASS[:, None] * ranges[:, None]
    rays = np.vstack(
        [level, level + np.outer(np.clip(visible(ranges), 0, heights.max()), [0, 0, np.sign(needed)])]
    )
    steps = (_last_clear_steps(belief, rays)[:, None] * np.linspace(1, 0.25, 7)).astype(int)
    places = rays[np.arange(len(rays))[:, None], steps][steps * STEP_M > 2 * config.clearance]
    out, back = (np.linalg.norm(places[:, :2] - point[:2], axis=1) for point in (start, aim))
    risen = np.abs(places[:, 2] - start[2])
    is_enough = (risen + visible(back) >= abs(needed)) & (out > config.place_radius)
    turns = np.array([not fov.faces(place - start, math.pi / 4) for place in places])
    costs = np.where(is_enough, out + back + turns - 3 * fov.reach, 0.1 * (back + turns) - out - risen)
    return np.asarray(places[np.argsort(costs)])


def backed_off(belief: Belief, point: Array, directions: Array) -> Array | None:
    """Return the farthest free position within `back_off_m` of a point, or None if there is none.

    Args:
        belief: What is known.
        point: The point to back away from, (3,) in metres.
        directions: The directions to try, (N, 3), of any length.
    """
    config = belief.config
    units = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-9)
    rays = point + units[:, None] * np.arange(config.clearance, config.back_off_m, STEP_M)[:, None]
    ends = _last_clear_steps(belief, rays)
    return np.asarray(rays[ends.argmax(), ends.max()]) if ends.any() else None


def _last_clear_steps(belief: Belief, rays: Array) -> Array:
    """For each of (N, S, 3) rays, return the last step before any obstacle that has the margin to rest at.

    The result is 0 for a ray that has none.
    """
    config, (lower, upper) = belief.config, belief.config.bounds
    gaps = belief.mapper.distance(rays.reshape(-1, 3)).reshape(rays.shape[:2])
    gaps = np.minimum(gaps, np.minimum(rays - lower, upper - rays).min(axis=2) + config.clearance)
    is_open = np.logical_and.accumulate(gaps >= config.radius, axis=1)
    has_margin = is_open & (gaps >= config.clearance + 1.3 * config.rest_margin)
    return np.asarray((has_margin * np.arange(rays.shape[1])).max(axis=1, initial=0))
