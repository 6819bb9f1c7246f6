"""Small meshes for the tests of worlds."""

import numpy as np
import trimesh

from simharness.worlds import World


def box(low, high, flipped=False):
    mesh = trimesh.creation.box(bounds=[low, high])
    return np.array(mesh.vertices), np.array(mesh.faces)[:, :: -1 if flipped else 1]


def sheet(low, high, z=0.0):
    """A single-sided horizontal rectangle."""
    corners = [[low[0], low[1], z], [high[0], low[1], z], [high[0], high[1], z], [low[0], high[1], z]]
    return np.array(corners, float), np.array([[0, 1, 2], [0, 2, 3]])


def joined(*meshes):
    offsets = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    faces = [faces + offset for (_, faces), offset in zip(meshes, offsets, strict=False)]
    return np.vstack([vertices for vertices, _ in meshes]), np.vstack(faces)


def write_obj(path, mesh):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in mesh[0].tolist()]
    path.write_text("\n".join(lines + [f"f {a} {b} {c}" for a, b, c in mesh[1] + 1]) + "\n")
    return path


def two_rooms(door=1.4):
    """A closed 16 × 8 × 3 m shell, divided at x = 8 by a wall with a doorway at y = 6."""
    return joined(
        box([0, 0, 0], [16, 8, 3]),
        box([7.9, 0, 0], [8.1, 6 - door / 2, 3]),
        box([7.9, 6 + door / 2, 0], [8.1, 8, 3]),
    )


def two_room_world(offset=(0, 0, 0), door=1.4, **changes):
    vertices, faces = two_rooms(door)
    places = {"bounds": [[0, 0, 0], [16, 8, 3]], "start": [1.5, 1.5, 1.5], "goal": [6, 2, 1.5]} | changes
    return World("rooms", vertices + offset, faces, **{k: np.add(v, offset) for k, v in places.items()})
