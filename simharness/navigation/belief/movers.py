"""Where the tracked obstacles will be: as margins along a trajectory, and as volumes for a route to avoid."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation import airspace
from simharness.navigation.config import Config
from simharness.navigation.tracking import Track


class Movers:
    """Times are in seconds after `t`, for which the `tracks` were predicted. It is false if empty.

    Obstacles that have left the view are taken over from `last`, and remembered for `lost_s`.
    """

    def __init__(
        self, tracks: list[Track], config: Config, t: float = 0.0, last: "Movers | None" = None
    ) -> None:
        lost = {one.t: one._replace(position=one.position - (t - one.t) * one.velocity) for one in tracks}
        lost = (last._lost if last is not None else {}) | lost
        self._lost: dict[float, Track] = {
            seen: one for seen, one in lost.items() if config.renew_s < t - seen < config.lost_s
        }
        self._t = t
        self._config, self._horizon = config, np.linspace(0, config.prediction_s, 16)
        self._tracks = [t._replace(radius=t.radius + min(t.spread, config.track_error_m)) for t in tracks]

    def __bool__(self) -> bool:
        return bool(self._tracks)

    def margins(self, points: Array, times: Array) -> Array:
        """Clearance margins in metres, (..., S), along paths (..., S, 3) that stay where they end."""
        if not self:
            return np.full(times.shape, np.inf)
        margins = self._margins(points, times)
        margins[..., -1] = self._margins(points[..., -1:, :], np.maximum(self._horizon, times[..., -1:])).min(
            -1
        )
        return margins

    def margins_to_courses(self, places: Array) -> Array:
        """The same from (..., 3) places to where the obstacles would pass if they went on thrice as far."""
        times = np.broadcast_to(self._horizon, (*places.shape[:-1], len(self._horizon)))
        return self._margins(places[..., None, :], times, pace=3.0).min(axis=-1)

    def may_have_reached(self, points: Array) -> Array:
        """Which of (N, 3) points could soon be reached by an obstacle that has left the view, (N,)."""
        config, is_near = self._config, np.zeros(len(points), bool)
        for track in self._lost.values():
            offsets = np.abs(points - track.position)
            gone = math.hypot(*track.velocity) * (self._t - track.t + config.prediction_s)
            room = track.radius + config.clearance
            is_near |= (np.hypot(*offsets[:, :2].T) < room + gone) & (offsets[:, 2] < room + track.height / 2)
        return is_near

    def swept(self, start: Array, speed: float, kept_free: list[Array]) -> airspace.Shapes:
        """Each obstacle until a vehicle at `speed` m/s is past, shrunk to clear `start` and `kept_free`."""
        config, found = self._config, []
        horizon, lead = config.prediction_s, config.braking_lead_s
        for track in self._tracks:
            offset = track.position - start
            apart = max(math.hypot(*offset), 1e-6)
            meeting = apart / max(max(speed, 0.6 * config.v_max) - offset @ track.velocity / apart, 1e-3)
            if meeting > 2 * horizon:
                continue
            wanted = track.radius + 2 * config.hull_gap + config.prediction_error_mps * min(meeting, horizon)
            for seconds in (min(meeting, horizon) + config.renew_s) * np.linspace(1, 0, 4):
                ends = track.position + np.outer([-lead, seconds], track.velocity)  # it may turn round
                axis = np.linspace(ends[0], ends[1], 24)[:, None] - np.array([start, *kept_free])
                axis[..., 2] = np.maximum(np.abs(axis[..., 2]) - track.height / 2 - np.ptp(ends[:, 2]), 0)
                fits = np.linalg.norm(axis, axis=2).min() - config.clearance - 2 * config.rest_margin
                if fits >= track.radius:
                    found.append(airspace.swept(ends[0], ends[1], min(wanted, fits), track.height))
                    break
        return found

    def _margins(self, points: Array, times: Array, pace: float = 1.0) -> Array:
        config, least = self._config, np.full(times.shape, np.inf)
        for track in self._tracks:
            offsets = points - track.position - pace * times[..., None] * track.velocity
            offsets[..., 2] = np.maximum(np.abs(offsets[..., 2]) - track.height / 2, 0)
            least = np.minimum(least, np.linalg.norm(offsets, axis=-1) - track.radius)
        least -= config.clearance + config.prediction_error_mps * times
        return np.where(times <= config.prediction_s, least, np.inf)
