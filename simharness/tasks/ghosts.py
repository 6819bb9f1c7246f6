"""Measures ghosts: how long a map keeps a dynamic obstacle in a place that the sensor has seen it leave."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.core.jit import kernel
from simharness.core.view import View, project, view_of
from simharness.sim.sensor import Frame
from simharness.worlds.movers import gaps
from simharness.worlds.world import World

EVERY_S = 0.2  # one spot on a mover is noted this often
APART_M = 0.3  # from the mesh and from every mover, which the map is right to keep
HELD_M = 0.15  # a map holds a spot while its distance there is less
MAX_SPOTS = 500  # at once

SPOT = np.dtype([("true", float, 3), ("mapped", float, 3), ("was_held", bool), ("seen_empty_at", float)])


class Ghosts:
    """Follows sample spots at which a dynamic obstacle of the `world` was hit.

    A spot's lifetime runs from when a ray passes through it until the `mapper` no longer has it occupied.
    """

    def __init__(self, world: World, mapper: Field) -> None:
        self._world, self._mapper, self._rng = world, mapper, np.random.default_rng(0)
        self._spots, self._lifetimes = np.empty(0, SPOT), list[float]()
        self._now, self._noted_at = 0.0, -np.inf

    def watch(self, frame: Frame) -> None:
        """Update the spots from a `frame`. Call it before the map gets that frame."""
        self._now = frame.time
        if len(spots := self._spots):
            held = self._mapper.distance(spots["mapped"]) < HELD_M
            spots["was_held"] |= held
            empty = _seen_through(view_of(frame.whole, np.zeros(3), 1.0), spots["true"].copy())
            empty &= gaps(spots["true"], frame.movers).min(axis=1) > APART_M
            spots["seen_empty_at"][empty] = np.fmin(spots["seen_empty_at"][empty], self._now)
            over = ~held & np.isfinite(spots["seen_empty_at"])
            self._lifetimes += (self._now - spots["seen_empty_at"][over & spots["was_held"]]).tolist()
            self._spots = spots[~over]
        if self._now >= self._noted_at + EVERY_S:
            self._note(frame)

    def metrics(self) -> dict[str, float]:
        """Return the median lifetime as `map/ghost_s`. A ghost that outlasts the flight counts
        until its end.
        """
        lasting = self._now - self._spots["seen_empty_at"][self._spots["was_held"]]
        seconds = [*self._lifetimes, *lasting[np.isfinite(lasting)]]
        return {"map/ghost_s": float(np.median(seconds))} if seconds else {}

    def _note(self, frame: Frame) -> None:
        self._noted_at = self._now
        if frame.whole is frame.exact:
            return
        hits = frame.whole.world_points[:: self._rng.integers(7, 14)]
        hits = hits[np.abs(gaps(hits, frame.movers)).min(axis=1) < 1e-3]
        hits = hits[self._world.distance(hits) > APART_M]
        if len(hits):
            spot = hits[self._rng.integers(len(hits))]
            believed = frame.scan.pose @ np.linalg.solve(frame.whole.pose, [*spot, 1])
            waiting = np.flatnonzero(np.isnan(self._spots["seen_empty_at"]))[
                : max(len(self._spots) - MAX_SPOTS, 0)
            ]
            new = np.array([(spot, believed[:3], False, np.nan)], SPOT)
            self._spots = np.concatenate([np.delete(self._spots, waiting), new])


@kernel
def _seen_through(view: View, points: Array) -> Array:
    through = np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        row, column, depth = project(view, points[i, 0], points[i, 1], points[i, 2])
        through[i] = row >= 0 and depth + APART_M < view.free[row, column]
    return through
