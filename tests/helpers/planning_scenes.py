"""Small worlds for the planners, and checks by dense sampling that share no code with them."""

import numpy as np

from simharness import GridField

START, GOAL = (1.0, 1.0, 1.5), (7.0, 1.2, 1.3)


def room(door=True, origin=None):
    """8 × 6 × 3 m, with a wall between START and GOAL."""
    occupied = np.zeros((80, 60, 30), bool)
    occupied[38:42] = True
    occupied[38:42, 32:54] = not door
    return GridField.from_occupancy(occupied, 0.1, origin)


def boxes(seed, shape, count, largest, resolution=1.0):
    random, occupied = np.random.default_rng(seed), np.zeros(shape, bool)
    for _ in range(count):
        corner, size = random.integers(-2, shape), random.integers(1, largest, len(shape))
        occupied[tuple(map(slice, np.maximum(corner, 0), np.maximum(corner + size, 0)))] = True
    return GridField.from_occupancy(occupied, resolution)


def length(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1).sum()


def assert_path(field, path, start, goal, clearance, tolerance=0.005):
    np.testing.assert_allclose(path[[0, -1]], [start, goal], rtol=0, atol=1e-9)
    points = np.linspace(path[:-1], path[1:], 200).reshape(-1, field.dim)
    assert field.distance(points).min() >= clearance - tolerance
    assert (points >= field.bounds[0] - 1e-8).all() and (points <= field.bounds[1] + 1e-8).all()


def assert_corridor(field, corridor, start, goal, clearance):
    centres, radii = corridor[:, :-1], corridor[:, -1]
    assert (radii > 0).all() and (radii <= field.distance(centres) - clearance + 1e-8).all()
    assert (
        np.minimum(centres - field.bounds[0], field.bounds[1] - centres).min(axis=1) >= radii - 1e-8
    ).all()
    assert (np.linalg.norm(np.diff(centres, axis=0), axis=1) < radii[:-1] + radii[1:]).all()
    assert (np.linalg.norm(centres[[0, -1]] - [start, goal], axis=1) <= radii[[0, -1]] + 1e-6).all()


def assert_flyable(flight, corridor, start, goal, v_max=4.0, a_max=6.0, over=1e-6):
    """Inside the corridor and the limits, continuous through jerk, and ending at rest."""
    knots = np.append(0, np.cumsum(flight.durations))
    times = np.linspace(knots[:-1], knots[1:], 60).ravel()
    gaps = np.linalg.norm(flight(times)[:, None] - corridor[:, :-1], axis=2) - corridor[:, -1]
    assert gaps.min(axis=1).max() <= 2e-6
    assert np.linalg.norm(flight(times, 1), axis=1).max() <= v_max * (1 + over)
    assert np.linalg.norm(flight(times, 2), axis=1).max() <= a_max * (1 + over)
    np.testing.assert_allclose(flight([0, flight.duration]), [start, goal], rtol=0, atol=1e-6)
    for order in range(4):
        np.testing.assert_allclose(
            flight(knots[1:-1] - 1e-10, order), flight(knots[1:-1] + 1e-10, order), rtol=0, atol=1e-4
        )
    np.testing.assert_allclose([flight(flight.duration, order) for order in (1, 2, 3)], 0, atol=1e-4)
