"""Where tracked movers will be: as gaps to a timed path, and as the space that a route should go round."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation import zones
from simharness.navigation.settings import Settings
from simharness.navigation.tracking import Track
from simharness.navigation.zones import Shapes

HORIZON_S = 1.5  # a prediction is believed this far ahead
DOUBT_MPS = 0.15  # by which it grows
MOST_SPREAD_M = 0.2
SWEEP_PAST_S, TURNING_S = 0.5, 0.3  # after the meeting; and backwards, since a mover may turn round
SWEEP_SPARES = 2.0  # a route gives a mover this many times the hull's spare more than the clearance


class Movers:
    """Times are in seconds after the one that the tracks were asked for."""

    def __init__(self, tracks: list[Track], settings: Settings) -> None:
        self._settings = settings
        self._tracks = [one._replace(radius=one.radius + min(one.spread, MOST_SPREAD_M)) for one in tracks]

    def __bool__(self) -> bool:
        return bool(self._tracks)

    def gaps(self, points: Array, times: Array) -> Array:
        """From (..., 3) points at (...) times to the nearest mover."""
        return np.where(times <= HORIZON_S, _gaps(self._tracks, points, times), np.inf)

    def aside(self, places: Array) -> Array:
        """From (..., 3) places to where the movers would pass if they went on well past the horizon."""
        later = [one._replace(velocity=3 * one.velocity) for one in self._tracks]
        times = np.broadcast_to(np.linspace(0, HORIZON_S, 16), (*places.shape[:-1], 16))
        return _gaps(later, places[..., None, :], times).min(axis=-1)

    def sweeps(self, start: Array, speed: float, kept_free: list[Array]) -> Shapes:
        """Each mover until the vehicle is past it, shrunk to leave `start` and `kept_free` outside."""
        settings, found = self._settings, []
        for track in self._tracks:
            offset = track.position - start
            apart = max(math.hypot(*offset), 1e-6)
            closing = max(speed, 0.6 * settings.v_max) - offset @ track.velocity / apart
            meeting = apart / max(closing, 1e-3)
            if meeting > 2 * HORIZON_S:
                continue
            wanted = track.radius + SWEEP_SPARES * settings.spare + DOUBT_MPS * min(meeting, HORIZON_S)
            for seconds in min(meeting + SWEEP_PAST_S, HORIZON_S + SWEEP_PAST_S) * np.array([1, 0.6, 0.3, 0]):
                ends = track.position + np.outer([-TURNING_S, seconds], track.velocity)
                axis = np.linspace(ends[0], ends[1], 24)[:, None] - np.array([start, *kept_free])
                axis[..., 2] = np.maximum(np.abs(axis[..., 2]) - track.height / 2 - np.ptp(ends[:, 2]), 0)
                fits = np.linalg.norm(axis, axis=2).min() - settings.clearance - 2 * settings.room
                if fits >= track.radius:
                    found.append(zones.sweep(ends[0], ends[1], min(wanted, fits), track.height))
                    break
        return found


def _gaps(tracks: list[Track], points: Array, times: Array) -> Array:
    least = np.full(times.shape, np.inf)
    for track in tracks:
        offsets = points - track.position - times[..., None] * track.velocity
        offsets[..., 2] = np.maximum(np.abs(offsets[..., 2]) - track.height / 2, 0)
        least = np.minimum(least, np.linalg.norm(offsets, axis=-1) - track.radius - DOUBT_MPS * times)
    return least
