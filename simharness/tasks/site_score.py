"""How much of a site the sensor has seen, out of all that could be seen of it."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.scan import Scan
from simharness.core.view import View, project, view_of
from simharness.worlds.visibility import LIFT_M, Visible


class SiteScorer:
    """Notes when each visible sample of a `site` was first in a frame."""

    def __init__(self, site: Visible) -> None:
        self._site = site
        self._points = np.vstack([site.surface + LIFT_M * site.normals, site.volume])
        self._normals = np.vstack([site.normals, 0 * site.volume])
        self._seen_at = np.full(len(self._points), np.inf)
        self._pending = np.arange(len(self._points))
        self._last_t = 0.0

    def add(self, exact: Scan, t: float) -> None:
        """Add the scan `exact`, which has no faults and its true pose, and was taken at `t` seconds."""
        view, samples = view_of(exact, np.zeros(3), 1.0), (self._points, self._normals)
        left = _mark(view, exact.origin.copy(), *samples, self._pending, self._seen_at, t)
        self._pending, self._last_t = self._pending[:left], max(self._last_t, t)

    def metrics(self) -> dict[str, float]:
        """Return the fractions of the surface and the volume seen. One is absent if there is none to see."""
        parts = zip(("site/surface_seen", "site/volume_seen"), self._times(), strict=True)
        return {name: float(np.isfinite(times).mean()) for name, times in parts if len(times)}

    def pace(self) -> dict[str, float]:
        """The time until 90% of the volume had been seen, if it ever was."""
        if self.metrics().get("site/volume_seen", 0) < 0.9:
            return {}
        return {"explore/t90_s": float(np.quantile(self._times()[1], 0.9, method="inverted_cdf"))}

    def history(self) -> Array:
        """Rows of the time in seconds and the shares of the surface and the volume seen by then, (K, 3)."""
        times = np.append(np.arange(0, self._last_t, 0.25), self._last_t)
        shares = [
            np.searchsorted(np.sort(part), times, "right") / max(len(part), 1) for part in self._times()
        ]
        return np.column_stack([times, *shares])

    def unseen(self) -> Array:
        """The points of the surface that no frame showed, with their normals, (N, 6)."""
        return np.hstack([self._site.surface, self._site.normals])[np.isinf(self._times()[0])]

    def _times(self) -> list[Array]:
        return np.split(self._seen_at, [len(self._site.surface)])


@kernel
def _mark(
    view: View, eye: Array, points: Array, normals: Array, pending: Array, seen_at: Array, t: float
) -> int:
    """Moves those that are still unseen to the front of `pending`, and returns how many they are."""
    left = 0
    for n in pending:
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        if normals[n, 0] * (eye[0] - x) + normals[n, 1] * (eye[1] - y) + normals[n, 2] * (eye[2] - z) >= 0:
            row, column, depth = project(view, x, y, z)
            if row >= 0 and depth < view.free[row, column]:
                seen_at[n] = t
                continue
        pending[left] = n
        left += 1
    return left
