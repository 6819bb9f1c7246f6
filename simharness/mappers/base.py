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
    """A field that learns from scans."""

    @abstractmethod
    def integrate(self, scan: Scan) -> None:
        """Add one frame."""

    @property
    def memory_bytes(self) -> int | None:
        """All that the mapper keeps, spare capacity included; None if it cannot tell."""
        return None

    def save(self, path: str | Path) -> None:
        """Write a file that `load_map` opens."""
        raise NotImplementedError(f"{type(self).__name__} has no file format of its own")

    def mesh(self, resolution: float = 0.1, bounds: Array | None = None) -> tuple[Array, Array]:
        """The surface inside `bounds` (default: `extent`), as vertices (V, 3) and triangles (F, 3)."""
        return zero_level_mesh(self, resolution, self.extent if bounds is None else bounds)


class PluginMapper(CheckedField, Mapper):
    """A user's object with `integrate` and `distance`. Its other attributes stay reachable."""

    def __init__(self, wrapped: Any) -> None:
        for method in ("integrate", "distance"):
            if not callable(getattr(wrapped, method, None)):
                raise PluginError(f"{type(wrapped).__name__} is not a mapper: it has no {method} method")
        super().__init__(wrapped)

    def integrate(self, scan: Scan) -> None:
        self.wrapped.integrate(require_scan(scan))

    @property
    def memory_bytes(self) -> int | None:
        return getattr(self.wrapped, "memory_bytes", None)

    def __getattr__(self, name: str) -> Any:
        if name == "wrapped":
            raise AttributeError(name)
        return getattr(self.wrapped, name)


def as_mapper(made: Any) -> Mapper:
    """A built-in mapper as it is; anything else wrapped, so that its answers are checked."""
    built_in = isinstance(made, Mapper) and type(made).__module__.startswith("simharness.mappers.")
    return made if built_in else PluginMapper(made)


def require_scan(scan: object) -> Scan:
    if not isinstance(scan, Scan):
        raise InputError(
            f"integrate takes a Scan, not {type(scan).__name__}: use Scan.from_depth or Scan.from_points"
        )
    return scan
