"""The true mesh as a map."""

from simharness.mappers.truth.mapper import Truth, as_mesh

__all__ = ["Truth", "as_mesh"]
