"""Predictions of dynamic obstacles, or movers: as margins along a trajectory, and as volumes for a route."""

import math

import numpy as np

from simharness.core.arrays import Array
from simharness.navigation import airspace
from simharness.navigation.config import Config
from simharness.navigation.tracking import Track


class Movers:
    """The tracked obstacles at one moment, predicted at constant velocity. It is false if there are none.

    Args:
        tracks: The obstacles, as predicted for the time `t`.
        config: The navigator's options and tuning.
        t: That time, in seconds. The methods' times are counted from it.
        last: The previous prediction. Obstacles that have left the field of view are taken over from it, and
            remembered for `lost_s`.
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
        self._tracks = [
            t._replace(radius=t.radius + min(t.uncertainty, config.track_error_m)) for t in tracks
        ]

    def __bool__(self) -> bool:
        return bool(self._tracks)

    def margins(self, points: Array, times: Array) -> Array:
        """Return the clearance margins in metres, (..., S), along paths that stay where they end.

        `points`, (..., S, 3), are the paths, and `times`, (..., S), say when each point is reached, in
        seconds.
        """
        if not self:
            return np.full(times.shape, np.inf)
        margins = self._margins(points, times)
        margins[..., -1] = self._margins(points[..., -1:, :], np.maximum(self._horizon, times[..., -1:])).min(
            -1
        )
        return margins

    def margins_to_paths(self, places: Array) -> Array:
        """Return the clearance margins in metres, (...), from the (..., 3) `places` to the obstacles' paths.

        Those paths are extended to three times the length that is predicted.
        """
        times = np.broadcast_to(self._horizon, (*places.shape[:-1], len(self._horizon)))
        return self._margins(places[..., None, :], times, speed_factor=3.0).min(axis=-1)

    def may_have_reached(self, points: Array) -> Array:
        """Return which of the (N, 3) `points` an obstacle that has left the view could soon reach, (N,)."""
        config, is_near = self._config, np.zeros(len(points), bool)
        for track in self._lost.values():
            offsets = np.abs(points - track.position)
            gone = math.hypot(*track.velocity) * (self._t - track.t + config.prediction_s)
            inflation = track.radius + config.clearance
            is_near |= (np.hypot(*offsets[:, :2].T) < inflation + gone) & (
                offsets[:, 2] < inflation + track.height / 2
            )
        return is_near

    def swept(self, start: Array, speed: float, kept_free: list[Array]) -> airspace.Shapes:
        """Return the volume that each obstacle sweeps until the vehicle has passed it, as solids for a route.

        Args:
            start: The vehicle's position, (3,) in metres.
            speed: Its speed, in m/s.
            kept_free: More (3,) points that a route must reach. Each volume is shrunk to keep clear of these
                and of the start, and is left out if it cannot.
        """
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
                # The volume also extends backwards, since the obstacle may turn round.
                ends = track.position + np.outer([-lead, seconds], track.velocity)
                axis = np.linspace(ends[0], ends[1], 24)[:, None] - np.array([start, *kept_free])
                axis[..., 2] = np.maximum(np.abs(axis[..., 2]) - track.height / 2 - np.ptp(ends[:, 2]), 0)
                fits = np.linalg.norm(axis, axis=2).min() - config.clearance - 2 * config.rest_margin
                if fits >= track.radius:
                    found.append(airspace.swept(ends[0], ends[1], min(wanted, fits), track.height))
                    break
        return found

    def _margins(self, points: Array, times: Array, speed_factor: float = 1.0) -> Array:
        config, least = self._config, np.full(times.shape, np.inf)
        for track in self._tracks:
            offsets = points - track.position - speed_factor * times[..., None] * track.velocity
            offsets[..., 2] = np.maximum(np.abs(offsets[..., 2]) - track.height / 2, 0)
            least = np.minimum(least, np.linalg.norm(offsets, axis=-1) - track.radius)
        least -= config.clearance + config.prediction_error_mps * times
        return np.where(times <= config.prediction_s, least, np.inf)
