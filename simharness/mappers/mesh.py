"""Another tool's mesh as a map."""

from simharness.mappers.truth import Truth


class Mesh(Truth):
    """The `mesh` mapper: exact distances to the triangles of a finished mesh, which scans do not change."""

    @property
    def memory_bytes(self) -> None:  # type: ignore[override]
        """None, since the memory that the other tool needed is not known."""
        return None
