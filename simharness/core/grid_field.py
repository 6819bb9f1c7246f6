"""The distance field of a dense occupancy grid."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from simharness.core.arrays import Array, as_point, as_positive, in_3d
from simharness.core.context import layout, pack, unpack
from simharness.core.errors import InputError
from simharness.core.field import NativeField
from simharness.core.jit import field_function, inner, pointer

MAX_CELLS = 100_000_000
MAX_SIDE = 32_000  # cell indices are stored as int16
GRID = layout(cells=int, shape=(int, 3), dim=int, origin=(float, 3), resolution=float)


class GridField(NativeField):
    """The signed distance to the occupied cells of a 2D or 3D grid, each a solid square or cube.

    Cell `i` is centred on `origin + i × resolution`. The field's bounds are the grid's, so paths stay inside
    it.

    Args:
        occupied: A 2D or 3D array, indexed by X, Y and then Z, that is true or non-zero in occupied cells. It
            is limited to 100 million cells, and to 32,000 along a side.
        resolution: The side of a cell, in metres.
        origin: The (dim,) centre of the first cell, in metres. None is zero.

    Raises:
        InputError: If an argument is malformed, or the grid is too large or contains NaN.

    Example:
        occupied = np.zeros((80, 60, 30), bool)
        occupied[38:42, :32] = True
        distances = GridField(occupied, resolution=0.1).distance([[1.0, 1.0, 1.5]])
    """

    def __init__(self, occupied: ArrayLike, resolution: float = 1.0, origin: ArrayLike | None = None) -> None:
        self.occupied = _as_grid(occupied)
        self.resolution = as_positive(resolution, "resolution")
        self.dim = self.occupied.ndim
        self.origin = np.zeros(self.dim) if origin is None else as_point(origin, self.dim, "origin")
        shape = np.array(self.occupied.shape)
        self.bounds = self.origin + (np.stack([0 * shape, shape]) - 0.5) * self.resolution
        self._cells = _nearest_opposites(self.occupied.reshape(*shape, *[1] * (3 - self.dim)))
        geometry = {"dim": self.dim, "origin": in_3d(self.origin), "resolution": self.resolution}
        self._context = pack(GRID, cells=self._cells.ctypes.data, shape=self._cells.shape[:3], **geometry)

    @classmethod
    def from_occupancy(
        cls, occupied: ArrayLike, resolution: float = 1.0, origin: ArrayLike | None = None
    ) -> "GridField":
        """Make the field of an occupancy grid. This is the same as calling the class.

        Args:
            occupied: A 2D or 3D array that is true or non-zero in occupied cells.
            resolution: The side of a cell, in metres.
            origin: The (dim,) centre of the first cell, in metres. None is zero.

        Returns:
            The field. Cell `i` is centred on `origin + i × resolution`, and paths stay inside the grid.

        Raises:
            InputError: If an argument is malformed, or the grid is too large or contains NaN.
        """
        return cls(occupied, resolution, origin)

    def __reduce__(self) -> tuple[type, tuple[Array, float, Array]]:
        return GridField, (self.occupied, self.resolution, self.origin)  # the context holds an address

    def _native(self) -> tuple[int, Array]:
        return _signed_distance(), self._context


def _as_grid(occupied: ArrayLike) -> Array:
    grid = np.asarray(occupied)
    if grid.ndim not in (2, 3) or grid.size == 0 or grid.dtype.kind not in "biuf":
        raise InputError(f"occupied must be a 2D or 3D boolean array, not {grid.dtype} of shape {grid.shape}")
    if grid.size > MAX_CELLS or max(grid.shape) > MAX_SIDE:
        raise InputError(
            f"a grid of shape {grid.shape} is past the limit of {MAX_CELLS:,} cells, {MAX_SIDE:,} a side"
        )
    if grid.dtype.kind == "f" and np.isnan(grid).any():
        raise InputError("occupied contains NaN: decide whether unknown cells are free or occupied")
    return grid.astype(bool)


def _nearest_opposites(occupied: Array) -> Array:
    """Per cell: the index of the nearest cell in the other state (-1 if none), then its own state."""
    cells = np.full((*occupied.shape, 4), -1, np.int16)
    cells[..., 3] = occupied
    if occupied.any() and not occupied.all():
        for side in (occupied, ~occupied):
            nearest = ndimage.distance_transform_edt(side, return_distances=False, return_indices=True)
            for axis in range(3):
                np.copyto(cells[..., axis], nearest[axis], where=side, casting="unsafe")
    return cells


@inner
def _clamped(index: int, size: int) -> int:
    return min(max(index, 0), size - 1)


@inner
def _gap(coordinate: float, cell: int) -> float:
    return max(abs(coordinate - cell) - 0.5, 0.0)


@field_function
def _signed_distance(x: float, y: float, z: float, context: int) -> float:
    """The least distance to the opposite cells that are nearest to the 3×3×3 cells around the point."""
    grid = unpack(context, GRID)
    cells, resolution = pointer(grid.cells, np.int16), grid.resolution
    nx, ny, nz = grid.shape[0], grid.shape[1], grid.shape[2]
    x, y = (x - grid.origin[0]) / resolution, (y - grid.origin[1]) / resolution
    z = (z - grid.origin[2]) / resolution if grid.dim == 3 else 0.0
    ci, cj, ck = _clamped(round(x), nx), _clamped(round(y), ny), _clamped(round(z), nz)
    outside_grid = _gap(x, ci) + _gap(y, cj) + _gap(z, ck) > 0
    state = 0 if outside_grid else cells[4 * ((ci * ny + cj) * nz + ck) + 3]
    least = np.inf
    for i in range(max(ci - 1, 0), min(ci + 2, nx)):
        for j in range(max(cj - 1, 0), min(cj + 2, ny)):
            for k in range(max(ck - 1, 0), min(ck + 2, nz)):
                at = 4 * ((i * ny + j) * nz + k)
                if cells[at + 3] != state:
                    least = min(least, _gap(x, i) ** 2 + _gap(y, j) ** 2 + _gap(z, k) ** 2)
                elif cells[at] >= 0:
                    a, b, c = _gap(x, cells[at]), _gap(y, cells[at + 1]), _gap(z, cells[at + 2])
                    least = min(least, a * a + b * b + c * c)
    if least == np.inf:  # a grid all in one state: any distance past its diagonal will do
        least = float(nx + ny + nz) ** 2
    return (-resolution if state else resolution) * math.sqrt(least)
