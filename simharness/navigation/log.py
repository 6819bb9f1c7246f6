"""A navigator's own numbers and drawings, for the run's report and replay."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points
from simharness.core.errors import InputError
from simharness.core.scan import MAX_COORDINATE_M
from simharness.core.setpoint import as_finite

MAX_VALUES, MAX_DRAWINGS = 32, 8  # names
MAX_POINTS = 2_000  # of one drawing; more are thinned
MAX_KEPT = 400  # versions of one drawing
NAME = re.compile(r"\w[\w ./-]{0,63}")


class Log:
    """Each entry takes the time of the call that the navigator is in."""

    def __init__(self) -> None:
        self.now = 0.0
        self.values: dict[str, dict[float, float]] = defaultdict(dict)
        self.drawings: dict[tuple[str, bool], list[tuple[float, Array]]] = defaultdict(list)
        """By name, and whether it is a line."""
        self.output = ""
        """What a navigator's processes printed."""
        self._period_s = 0.1

    def value(self, name: str, number: float) -> None:
        """Note a number. NaN and infinity are left out."""
        _check_name(name, self.values, name, MAX_VALUES)
        if not isinstance(number, float | np.floating) or math.isfinite(number):
            self.values[name][self.now] = as_finite(number, f"the logged value '{name}'")

    def points(self, name: str, points: ArrayLike) -> None:
        """Show these world points, (N, 3), until the next call with this name. None at all clears them."""
        self._draw(name, False, points)

    def line(self, name: str, points: ArrayLike) -> None:
        """The same for a line through the points."""
        self._draw(name, True, points)

    def _draw(self, name: str, is_line: bool, points: ArrayLike) -> None:
        _check_name(name, self.drawings, (name, is_line), MAX_DRAWINGS)
        rows = as_points(points, 3, f"the drawing '{name}'")
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MAX_POINTS)).round().astype(int)]
        if np.abs(rows).max(initial=0) > MAX_COORDINATE_M:
            raise InputError(f"the drawing '{name}' has a point past {MAX_COORDINATE_M:g} m")
        kept = self.drawings[name, is_line]
        is_hasty = len(kept) > 1 and self.now - kept[-2][0] < self._period_s + 1e-6
        if is_hasty or (kept and kept[-1][0] == self.now):
            kept.pop()
        if len(kept) == MAX_KEPT:
            kept[:], self._period_s = kept[::2], 2 * self._period_s
        kept.append((self.now, rows))


def _check_name(name: Any, known: dict[Any, Any], key: Any, most: int) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"a name in the log is up to 64 letters, digits, spaces and _./-, not {name!r:.80}")
    if key not in known and len(known) == most:
        raise InputError(f"the log holds {most} names of this kind, and '{name}' is one more")
