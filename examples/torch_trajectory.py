"""Trajectory optimisation by gradient descent through a map: a straight line is bent around a pillar."""

import numpy as np
import torch

from simharness import Scan, SeenSpace, mappers

START, GOAL, CLEARANCE = [0.1, 0.0, 0.5], [0.1, 0.0, 6.0], 0.5


def pillar_scan():
    """A camera at the origin looks along Z at a round pillar, 3 m away and 0.3 m in radius."""
    slopes = (np.arange(320) - 159.5) / 160
    squares = 1 + slopes**2
    chords = 3**2 - squares * (3**2 - 0.3**2)
    row = np.where(chords > 0, (3 - np.sqrt(np.abs(chords))) / squares, np.inf)
    intrinsics = [[160, 0, 159.5], [0, 160, 119.5], [0, 0, 1]]
    return Scan.from_depth(np.tile(row, (240, 1)), intrinsics, np.eye(4), max_range=8.0)


def optimise(mapper, steps=300):
    """Return (40, 3) evenly timed points that trade acceleration against coming within the clearance."""
    distance, line = mappers.as_torch(mapper), torch.tensor(np.linspace(START, GOAL, 40))
    inner = line[1:-1].clone().requires_grad_()
    adam = torch.optim.Adam([inner], lr=0.01)
    for _ in range(steps):
        path = torch.cat([line[:1], inner, line[-1:]])
        cost = 30 * path.diff(n=2, dim=0).square().sum() + (CLEARANCE - distance(path)).relu().square().sum()
        adam.zero_grad()
        cost.backward()
        adam.step()
    return path.detach().numpy()


if __name__ == "__main__":
    mapper, seen, scan = mappers.create("oren"), SeenSpace([[-4, -2, 0], [4, 2, 7]]), pillar_scan()
    mapper.integrate(scan)
    seen.integrate(scan)
    for name, path in (("straight", np.linspace(START, GOAL, 40)), ("optimised", optimise(mapper))):
        # The map also gives distances in the pillar's shadow, where nothing was observed.
        print(f"{name}: clearance {mapper.distance(path).min():.2f} m, {seen.contains(path).mean():.0%} seen")
