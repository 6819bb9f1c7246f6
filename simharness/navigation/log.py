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

MAX_VALUES, MAX_DRAWINGS = 32, 8  # the most names of each kind
MAX_POINTS = 2_000  # a drawing with more points is thinned
MAX_KEPT = 400  # the most versions of one drawing that are kept
NAME = re.compile(r"\w[\w ./-]{0,63}")


class Log:
    """Collects what a navigator chooses to record. A constructor gets one by naming a parameter `log`.

    Each entry is stamped with the time of the call that the navigator is in. A name is up to 64 letters,
    digits, spaces and `_./-`. A log holds 32 named numbers and 8 named drawings. A drawing is thinned to
    2,000 points, and to about ten versions a second, or fewer in a long flight.

    Attributes:
        now: The time given to new entries, in seconds. The harness sets it.
        values: For each name, the numbers by their times.

    Example:
        log.value("cost", 1.7)
        log.line("route", [position, goal])
    """

    def __init__(self) -> None:
        self.now = 0.0
        self.values: dict[str, dict[float, float]] = defaultdict(dict)
        self.drawings: dict[tuple[str, bool], list[tuple[float, Array]]] = defaultdict(list)
        """For each name and whether it is a line, the drawing's points with their times."""
        self.output = ""
        """What a navigator's processes printed."""
        self._period_s = 0.1

    def value(self, name: str, number: float) -> None:
        """Record a number. It becomes a chart in the report, and its mean the metric `log/NAME`.

        Args:
            name: What the number is.
            number: Its value now. NaN and infinity are left out.

        Raises:
            InputError: The name is not valid or is one too many, or the value is not a number.
        """
        _check_name(name, self.values, name, MAX_VALUES)
        if not isinstance(number, float | np.floating) or math.isfinite(number):
            self.values[name][self.now] = as_finite(number, f"the logged value '{name}'")

    def points(self, name: str, points: ArrayLike) -> None:
        """Show points in the replay, until the next call with the same name.

        Args:
            name: What the points are.
            points: (N, 3), in metres in the world frame. An empty list clears the drawing.

        Raises:
            InputError: The name is not valid or is one too many, or the points are malformed or too far away.
        """
        self._draw(name, False, points)

    def line(self, name: str, points: ArrayLike) -> None:
        """Show a polyline in the replay, until the next call with the same name.

        Args:
            name: What the line is.
            points: Its vertices, (N, 3) in metres in the world frame. An empty list clears the drawing.

        Raises:
            InputError: The name is not valid or is one too many, or the points are malformed or too far away.
        """
        self._draw(name, True, points)

    def _draw(self, name: str, is_line: bool, points: ArrayLike) -> None:
        _check_name(name, self.drawings, (name, is_line), MAX_DRAWINGS)
        rows = as_points(points, 3, f"the drawing '{name}'")
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MAX_POINTS)).round().astype(int)]
        if np.abs(rows).max(initial=0) > MAX_COORDINATE_M:
            raise InputError(f"the drawing '{name}' has a point past {MAX_COORDINATE_M:g} m")
        kept = self.drawings[name, is_line]
        is_too_soon = len(kept) > 1 and self.now - kept[-2][0] < self._period_s + 1e-6
        if is_too_soon or (kept and kept[-1][0] == self.now):
            kept.pop()
        if len(kept) == MAX_KEPT:
            kept[:], self._period_s = kept[::2], 2 * self._period_s
        kept.append((self.now, rows))


def _check_name(name: Any, known: dict[Any, Any], key: Any, most: int) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"a name in the log is up to 64 letters, digits, spaces and _./-, not {name!r:.80}")
    if key not in known and len(known) == most:
        raise InputError(f"the log holds {most} names of this kind, and '{name}' is one more")
