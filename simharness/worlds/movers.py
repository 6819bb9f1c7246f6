"""Moving obstacles: upright capsules that go to and fro along a path, whatever the vehicle does."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points, as_positive
from simharness.core.errors import InputError
from simharness.core.scan import MAX_COORDINATE_M

MAX_MOVERS = 200
MAX_SPEED_MPS = 10.0  # PyBullet gets their places once a control step
RADIUS, HEIGHT = 3, 4  # columns of a capsule's row, after its centre


@dataclass(frozen=True, eq=False)
class Mover:
    path: Array
    """(K, 3) places of its centre. It turns back at either end, unless the last is the first."""
    speed: float
    radius: float
    height: float = 0.0
    """The length of its axis; 0 makes it a ball."""
    phase: float | None = 0.0
    """The share of its round trip that is behind it at time 0. None draws that from the run's seed."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", as_points(self.path, name="a mover's path"))
        for name in ("speed", "radius", "height"):
            if isinstance(getattr(self, name), bool):  # as YAML reads yes, no, on and off
                raise InputError(f"a mover's {name} must be a number, not yes or no")
            number = as_positive(getattr(self, name), f"a mover's {name}", or_zero=name != "radius")
            object.__setattr__(self, name, number)
        if not len(self.path):
            raise InputError("a mover's path needs at least one point")
        if max(np.abs(self.path).max(), self.radius, self.height) > MAX_COORDINATE_M:
            raise InputError(f"a mover must lie within {MAX_COORDINATE_M:g} m of the origin")
        if self.speed > MAX_SPEED_MPS:
            raise InputError(f"a mover's speed is limited to {MAX_SPEED_MPS:g} m/s, not {self.speed:g}")

    @property
    def round_trip(self) -> Array:
        closed = np.array_equal(self.path[0], self.path[-1])
        return self.path if closed else np.vstack([self.path, self.path[-2::-1]])


class Traffic:
    """Where the movers of one episode are, at any time."""

    def __init__(self, movers: tuple[Mover, ...], rng: np.random.Generator) -> None:
        self._tracks = [
            _track(mover, share) for mover, share in zip(movers, rng.random(len(movers)), strict=True)
        ]
        self._sizes = np.reshape([(mover.radius, mover.height) for mover in movers], (-1, 2))

    def __len__(self) -> int:
        return len(self._tracks)

    def capsules(self, seconds: ArrayLike) -> Array:
        """(M, 5) rows of centre, radius and height; for K times, (K, M, 5)."""
        times = np.asarray(seconds, float)
        rows = np.empty((*times.shape, len(self), 5))
        rows[..., RADIUS:] = self._sizes
        for index, track in enumerate(self._tracks):
            along = (track.begun + track.speed * times) % (track.lengths[-1] or 1.0)
            for axis in range(3):
                rows[..., index, axis] = np.interp(along, track.lengths, track.points[axis])
        return rows


class _Track(NamedTuple):
    points: Array
    """(3, K)"""
    lengths: Array
    speed: float
    begun: float


def _track(mover: Mover, drawn: float) -> _Track:
    points = mover.round_trip
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    share = drawn if mover.phase is None else mover.phase
    return _Track(points.T.copy(), lengths, mover.speed, share * lengths[-1])


def gaps(points: Array, capsules: Array) -> Array:
    """From (..., 3) points to the surfaces of (..., M, 5) capsules: (..., M), negative inside."""
    offsets = points[..., None, :] - capsules[..., :RADIUS]
    beyond = np.maximum(np.abs(offsets[..., 2]) - capsules[..., HEIGHT] / 2, 0)
    return np.sqrt(offsets[..., 0] ** 2 + offsets[..., 1] ** 2 + beyond**2) - capsules[..., RADIUS]
