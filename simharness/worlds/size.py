"""How large a world may be, the bounds of one that states none, and hints when its size looks wrong."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.geometry.shape import Shape
from simharness.formats.limits import MAX_EXTENT_M
from simharness.worlds.world import World

MAX_HEIGHT_M = 500.0
MAX_BOUNDS_M3 = 2e8

MARGIN_M = 2.0
FLAT_M = 2.0
FLOOR_SHARE = 0.25
SHELL_M = 0.35  # faces this near to the mesh's box are its outer walls, floor and roof

_SHRINK = "if the file is not in metres, try env.units=mm (or cm, in, ft)"
_TURN = "if it lies on its side, try env.up=y or env.up=z"


def extent_of(vertices: Array) -> Array:
    """Return the lower and upper corner of the (V, 3) `vertices`, as (2, 3)."""
    return np.stack([vertices.min(axis=0), vertices.max(axis=0)])


def check_mesh_size(extent: Array) -> None:
    """Raise InputError if a mesh's (2, 3) `extent` is too large for a world."""
    size = extent[1] - extent[0]
    if not (size.max() <= MAX_EXTENT_M and size[2] <= MAX_HEIGHT_M):
        raise InputError(
            f"the mesh measures {_metres(size)}, past the limit of {MAX_EXTENT_M:,.0f} m a side and "
            f"{MAX_HEIGHT_M:.0f} m in height; {_SHRINK}; {_TURN}"
        )


def check_bounds_size(bounds: Array) -> None:
    """Raise InputError if the (2, 3) flight `bounds` are too long or hold too much volume."""
    size = bounds[1] - bounds[0]
    if size.max() > MAX_EXTENT_M or size.prod() > MAX_BOUNDS_M3:
        raise InputError(
            f"the flight bounds measure {_metres(size)}, past the limit of {MAX_EXTENT_M:,.0f} m a side "
            f"and {MAX_BOUNDS_M3:,.0f} m³; {_SHRINK}, or choose a part with env.bounds"
        )


def default_bounds(vertices: Array, faces: Array) -> Array:
    """Return the box of the mesh of `vertices` and `faces`, (2, 3), as its flight bounds.

    A margin is added around a mesh that has no floor or is narrow, and above one that is flat.
    """
    bounds = extent_of(vertices)
    size = bounds[1] - bounds[0]
    a, b, c = vertices[:, :2][faces.T]
    (ux, uy), (vx, vy) = (b - a).T, (c - a).T
    covered = np.abs(ux * vy - uy * vx).sum() / 2
    if covered < FLOOR_SHARE * size[0] * size[1] or size[:2].min() < FLAT_M:
        bounds[:, :2] += [[-MARGIN_M], [MARGIN_M]]
    if size[2] < FLAT_M:
        bounds[1, 2] += 1.5 * MARGIN_M
    return bounds


def bounds_on_planes(shape: Shape, extent: Array, route: Array) -> Array:
    """Return flight bounds for a scene with planes: the box around what stands on them, from the ground up.

    A ground plane is far larger than the site, and endpoints drawn on it would avoid every obstacle.

    Args:
        shape: The scene.
        extent: The box of its mesh with the planes, (2, 3). It is used if there is nothing but planes.
        route: Points that the bounds must also hold, (N, 3).
    """
    bounds = default_bounds(shape.vertices, shape.faces) if len(shape.faces) else widened(extent)
    level = np.ptp(shape.planes[..., 2], axis=1) < 1e-3 * np.ptp(shape.planes, axis=1).max(axis=1)
    heights = shape.planes[level, 0, 2]
    grounds = heights[heights < bounds[:, 2].mean()]
    if len(grounds):
        bounds[0, 2] = grounds.max()
        bounds[1, 2] = max(bounds[1, 2], bounds[0, 2] + FLAT_M)
    for point in route:
        if (point <= bounds[0]).any() or (point >= bounds[1]).any():
            bounds = extent_of(np.vstack([bounds, widened(np.array([point, point]))]))
    return bounds


def widened(bounds: Array) -> Array:
    """Return the (2, 3) `bounds` with a margin on all four sides and above."""
    return bounds + MARGIN_M * np.array([[-1, -1, 0], [1, 1, 1]])


def size_hint(extent: Array, is_upright: bool = False) -> str:
    """Return which option to try if a mesh's (2, 3) `extent` is implausible, or else an empty string.

    With `is_upright`, a tall mesh is not suspected of lying on its side.
    """
    size = extent[1] - extent[0]
    if size.max() < 2:
        return "that is tiny for a world: if the file states the wrong units, try env.units=m (or ft, in, cm)"
    if size.max() > 500 or size[2] > 180:
        return f"that is very large: {_SHRINK}"
    if size[2] > max(1.5 * size[1], 4.0) and not is_upright:
        return f"that is tall for its footprint: {_TURN}"
    return ""


def _looks_upright(world: World, extent: Array) -> bool:
    """Whether it has floors one above another, or steps, as a tall place does.

    Inside a site that lies on its side, walls face along X about as much as along Z.
    """
    corners = world.vertices[world.faces]
    facing = np.abs(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    middles = corners.mean(axis=1)
    facing *= (middles > extent[0] + SHELL_M) & (middles < extent[1] - SHELL_M)
    is_level = facing[:, 2] > 10 * facing[:, :2].sum(axis=1)
    rises = np.diff(np.unique(middles[is_level, 2].round(2)))
    steps = (rises[1:] > 0.1) & (rises[1:] < 0.3) & (np.abs(np.diff(rises)) < 0.015)
    return bool(facing[:, 2].sum() >= 1.2 * facing[:, 0].sum() or (steps.sum() >= 6 and steps.mean() > 0.5))


def measurements(extent: Array) -> str:
    """Return the size of a mesh's (2, 3) `extent` in words, with the hint if there is one."""
    return "; ".join(filter(None, [f"the mesh measures {_metres(extent[1] - extent[0])}", size_hint(extent)]))


def describe(world: World) -> str:
    """Summarise a world in a few lines, as a run prints them.

    Args:
        world: The world.

    Returns:
        Its size in metres, its number of triangles, its bounds, start and goal, any notes from loading it,
        and a hint if its units or its vertical axis look wrong.
    """
    extent = extent_of(world.vertices)
    lines = [
        f"{world.name}: {_metres(extent[1] - extent[0])}, {len(world.faces):,} triangles",
        f"bounds [{listed(world.bounds[0])},{listed(world.bounds[1])}]",
        f"start {listed(world.start)}, goal {listed(world.goal)}",
        *([f"moving obstacles: {len(world.movers)}"] if world.movers else []),
        *([f"waypoints: {len(world.waypoints)}"] if world.waypoints else []),
        *([f"keep-out zones: {len(world.keep_out.rows)}"] if world.keep_out else []),
        *world.notes,
    ]
    hint = size_hint(extent) and size_hint(extent, _looks_upright(world, extent))
    return "\n".join([*lines, f"hint: {hint}"] if hint else lines)


def listed(point: Array) -> str:
    """Return a `point` as it is typed on the command line."""
    return "[" + ",".join(f"{round(float(value), 3) + 0.0:.12g}" for value in point) + "]"


def _metres(size: Array) -> str:
    return " × ".join(f"{side:,.1f}" if 1 <= side < 1e9 else f"{side:.2g}" for side in size) + " m"
