"""How large an input may be. Readers check these before they allocate."""

from simharness.core.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_TEXT_BYTES = 500_000_000
MAX_TRIANGLES = 5_000_000
MAX_POINTS = 20_000_000
MAX_VOXELS = 10_000_000
MAX_FREE_CELLS = 30_000_000
MAX_INSTANCES = 200_000
MAX_XML_DEPTH = 1_000
MAX_XML_ELEMENTS = 2_000_000
MAX_SCENE_BYTES = 50_000_000
MAX_MODEL_DEPTH = 50
MAX_PLANES = 100
MAX_CONCAVE_CORNERS = 5_000
MAX_EXTENT_M = 2_000.0
MAX_PIXELS = 40_000_000
MAX_GRID_CELLS = 1_000_000_000


def check_count(count: int, limit: int, what: str, advice: str = "simplify or crop it") -> None:
    """Raise `InputError` if a count is negative or past its limit.

    Args:
        count: The number that a file has or claims.
        limit: The largest that is allowed.
        what: What is counted, in the plural.
        advice: What the message tells the user to do.
    """
    if count < 0:
        raise InputError(f"it claims a negative number of {what}")
    if count > limit:
        raise InputError(f"{count:,} {what} is past the limit of {limit:,}; {advice}")
