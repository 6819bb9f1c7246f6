"""When a sampling planner stops."""

import math
import time
from collections.abc import Callable

from simharness.core.arrays import as_positive
from simharness.planners.base import as_count

MAX_ITERATIONS = 5_000_000  # each may add a node of 112 bytes
PERSISTENCE = 10  # a planner that has no path yet runs this many times its iterations


class Budget:
    """The stopping rule of a sampling planner.

    Args:
        iterations: How many iterations to run. Unlike a time, this makes a search repeat exactly.
        time_s: A budget in seconds to use instead, or None.
        target_length: A path length in metres that is short enough to stop at, or None.
        persistence: A planner that has no path yet runs this many times `iterations`.
    """

    def __init__(
        self,
        iterations: int,
        time_s: float | None,
        target_length: float | None,
        persistence: int = PERSISTENCE,
    ) -> None:
        self.persistence = persistence
        self.iterations = as_count(iterations, "iterations")
        self.time_s = None if time_s is None else as_positive(time_s, "time_s")
        self.target_length = 0.0 if target_length is None else as_positive(target_length, "target_length")

    def begin(self) -> Callable[[int, float], bool]:
        """Start the clock. The result says from the iterations done and the best length whether to stop."""
        began = time.perf_counter()

        def spent(done: int, length: float) -> bool:
            if length <= self.target_length or done >= MAX_ITERATIONS:
                return True
            if self.time_s is not None:
                return time.perf_counter() - began >= self.time_s
            return done >= self.iterations * (1 if math.isfinite(length) else self.persistence)

        return spent
