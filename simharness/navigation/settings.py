"""What all the parts of a Navigator are told."""

from typing import NamedTuple

from simharness.core.arrays import Array


class Settings(NamedTuple):
    """Checked arguments of `Navigator`, which says what each means."""

    bounds: Array
    radius: float
    clearance: float
    v_max: float
    a_max: float
    unknown: str
    delay: float
    start_clear: float | None
