"""Another tool's mesh as a map."""

from simharness.mappers.truth import Truth


class Mesh(Truth):
    """Exact distances to its triangles. It is finished, so scans change nothing."""

    @property
    def memory_bytes(self) -> None:  # type: ignore[override]
        """What the tool needed is not known."""
        return None
