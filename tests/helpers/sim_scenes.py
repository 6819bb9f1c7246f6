"""Small meshes and worlds for the simulator's and the grid's tests."""

import numpy as np
import trimesh

OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])


def box(low, high):
    return trimesh.creation.box(bounds=np.array([low, high], float))


def clutter():
    """A floor, a wall, a ball and leaning poles, in front of a camera near (0, 0, 1)."""
    rng = np.random.default_rng(0)
    parts = [box([-10, -10, -0.2], [10, 10, 0.02]), box([5.03, -3, 0], [5.5, 0.5, 3])]
    parts.append(trimesh.creation.icosphere(3, 0.7).apply_translation([3, 1.5, 1]))
    for foot in rng.uniform([-6, -6, 0], [6, 6, 0], (25, 3)):
        top = foot + rng.uniform([-1, -1, 3], [1, 1, 4])
        parts.append(trimesh.creation.cylinder(rng.uniform(0.03, 0.2), segment=[foot, top], sections=8))
    return trimesh.util.concatenate(parts)


def camera_pose(position, yaw=0.0, pitch=0.0, roll=0.0):
    pose = trimesh.transformations.euler_matrix(roll, pitch, yaw)
    pose[:3, :3] = pose[:3, :3] @ OPTICAL
    pose[:3, 3] = position
    return pose


def world_of(mesh, start=(0, 0, 1), goal=(4, 0, 1), offset=(0, 0, 0), reach=50.0):
    from simharness.worlds.world import World

    offset = np.array(offset, float)
    bounds = np.array([[-reach] * 3, [reach] * 3]) + offset
    vertices, faces = np.array(mesh.vertices) + offset, np.array(mesh.faces)
    return World("test", vertices, faces, bounds, start + offset, goal + offset, np.empty((0, 3)))


def disturbed(config, seed, states):
    """The errors after one true state a control step, and the estimate of each."""
    from simharness.sim.disturbances import DisturbanceProcess, disturb

    process, estimates = DisturbanceProcess(config, seed, seed, states[0]), np.empty((len(states), 13))
    estimates[0] = process.first_estimate
    for tick, state in enumerate(states[1:]):
        if tick % 120 == 0:
            process.draw_a_second()
        disturb(process.errors, tick, state, estimates[tick + 1])
    return process.errors, estimates
