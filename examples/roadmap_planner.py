"""A planner plug-in in NumPy alone: a probabilistic roadmap whose edges join overlapping bubbles."""

import numpy as np

from simharness import planners


@planners.register("roadmap")
class RoadmapPlanner:
    def __init__(self, samples: int = 20_000, seed: int = 0) -> None:
        self.samples, self.seed = samples, seed

    def plan(self, field, start, goal, clearance):
        """Return (N, dim) points from start to goal, or None."""
        drawn = np.random.default_rng(self.seed).uniform(*field.bounds, (self.samples, field.dim))
        points = np.asfortranarray(np.vstack([start, goal, drawn]))  # which makes the lengths quick
        radii = field.distance(points) - clearance
        costs, parents = np.full(len(points), np.inf), np.zeros(len(points), int)
        costs[0], waiting = 0.0, radii >= 0
        while np.isfinite(costs[waiting]).any():  # Dijkstra's algorithm
            node = np.where(waiting, costs, np.inf).argmin()
            if node == 1:
                path = [1]
                while path[-1] != 0:
                    path.append(parents[path[-1]])
                return points[path[::-1]]
            waiting[node] = False
            lengths = np.linalg.norm(points - points[node], axis=1)
            better = waiting & (lengths < radii + radii[node]) & (costs[node] + lengths < costs)
            costs[better], parents[better] = costs[node] + lengths[better], node
        return None


if __name__ == "__main__":
    print(planners.check_planner("roadmap") or "no problems")
