"""What a mapper is, and the wrapper that completes a minimal one."""

from abc import abstractmethod
from pathlib import Path
from typing import Any

from simharness.core.arrays import Array
from simharness.core.errors import InputError, PluginError
from simharness.core.field import CheckedField, Field
from simharness.core.isosurface import zero_level_mesh
from simharness.core.scan import Scan


class Mapper(Field):
    """A distance field that is built from scans.

    Every mapper that `create` or `load_map` returns is one. Its queries, `distance` and `gradient`, are those
    of `Field`: they take points (N, 3) in metres in the world frame. A plug-in need not inherit from this
    class, and needs only `integrate` and `distance`.

    Example:
        mapper = mappers.create("oren")
        mapper.integrate(Scan.from_points([[2.0, 0.0, 0.0]], np.eye(4)))
        distances = mapper.distance([[1.0, 0.0, 0.0]])
        mapper.save("map.npz")
    """

    @abstractmethod
    def integrate(self, scan: Scan) -> None:
        """Add one frame to the map.

        Args:
            scan: A depth image or a point cloud, with the sensor's pose in the world.

        Raises:
            InputError: If `scan` is not a `Scan`, or the map would pass its limit of size or extent.
        """

    @property
    def memory_bytes(self) -> int | None:
        """The bytes that the mapper keeps, unused capacity included; None if it cannot tell."""
        return None

    def save(self, path: str | Path) -> None:
        """Write the map to a file that `load_map` opens.

        Args:
            path: The file to write, usually ending in `.npz`. An existing one is replaced.

        Raises:
            InputError: If the file cannot be written.
            NotImplementedError: If the mapper has no file format of its own.
        """
        raise NotImplementedError(f"{type(self).__name__} has no file format of its own")

    def mesh(self, resolution: float = 0.1, bounds: Array | None = None) -> tuple[Array, Array]:
        """Extract the map's surface as a triangle mesh, by marching cubes unless a mapper has its own way.

        Args:
            resolution: The side of the cubes, in metres.
            bounds: The lower and upper corner, (2, 3) in metres, of the region to mesh. The default is
                `extent`.

        Returns:
            The vertices, (V, 3) in metres in the world frame, and the triangles, (F, 3) indices of vertices.
        """
        return zero_level_mesh(self, resolution, self.extent if bounds is None else bounds)


class PluginMapper(CheckedField, Mapper):
    """A user's mapper as a `Mapper` whose answers are checked. Its other attributes stay reachable.

    Args:
        wrapped: Any object with the methods `integrate` and `distance`.

    Raises:
        PluginError: If it lacks either.
    """

    def __init__(self, wrapped: Any) -> None:
        for method in ("integrate", "distance"):
            if not callable(getattr(wrapped, method, None)):
                raise PluginError(f"{type(wrapped).__name__} is not a mapper: it has no {method} method")
        super().__init__(wrapped)

    def integrate(self, scan: Scan) -> None:
        """Pass `scan` to the plug-in. Raises InputError if it is not a `Scan`."""
        self.wrapped.integrate(require_scan(scan))

    @property
    def memory_bytes(self) -> int | None:
        """The plug-in's own `memory_bytes`, or None if it has none."""
        return getattr(self.wrapped, "memory_bytes", None)

    def __getattr__(self, name: str) -> Any:
        if name == "wrapped":
            raise AttributeError(name)
        return getattr(self.wrapped, name)


def as_mapper(made: Any) -> Mapper:
    """Return `made` if it is a built-in mapper, and otherwise wrap it so that its answers are checked."""
    built_in = isinstance(made, Mapper) and type(made).__module__.startswith("simharness.mappers.")
    return made if built_in else PluginMapper(made)


def require_scan(scan: object) -> Scan:
    """Return `scan`, or raise InputError if it is not a `Scan`."""
    if not isinstance(scan, Scan):
        raise InputError(
            f"integrate takes a Scan, not {type(scan).__name__}: use Scan.from_depth or Scan.from_points"
        )
    return scan
