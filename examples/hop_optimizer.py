"""An optimiser plug-in in NumPy alone: straight hops from rest to rest, one through each ball."""

import numpy as np

from simharness import trajectory

STEP = np.array([0, 0, 0, 10, -15, 6])  # the least-jerk step from 0 to 1, in ascending powers
PEAK_SPEED, PEAK_ACCELERATION = 1.875, 5.774


@trajectory.register("hops")
class HopOptimizer:
    def __init__(self, effort: float = 0.7) -> None:
        self.effort = effort  # the share of the limits to use

    def optimize(self, corridor, start, goal, v_max, a_max):
        """Return a trajectory through (M, dim + 1) balls, or None."""
        centres, radii = corridor[:, :-1], corridor[:, -1:]
        overlaps = centres[:-1] + np.diff(centres, axis=0) * radii[:-1] / (radii[:-1] + radii[1:])
        stops = np.vstack([start, overlaps, goal])
        hops = np.diff(stops, axis=0)
        lengths = np.linalg.norm(hops, axis=1) / self.effort + 1e-3
        durations = np.maximum(PEAK_SPEED * lengths / v_max, np.sqrt(PEAK_ACCELERATION * lengths / a_max))
        coefficients = (STEP / durations[:, None] ** np.arange(6))[..., None] * hops[:, None]
        coefficients[:, 0] = stops[:-1]
        return trajectory.Trajectory(coefficients, durations)


if __name__ == "__main__":
    print(trajectory.check_optimizer("hops") or "no problems")
