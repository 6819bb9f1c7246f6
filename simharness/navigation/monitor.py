"""The hooks by which a navigator's work is timed and recorded from outside."""

from contextlib import AbstractContextManager, nullcontext

from simharness.core.arrays import Array
from simharness.navigation.motion import Motion
from simharness.planners import Plan


class Monitor:
    """An observer of a `Navigator` that does nothing. `task=navigate` overrides its methods.

    Ticks are counted at `TICK_HZ` from the navigator's first update.
    """

    def timing(self, stage: str) -> AbstractContextManager[None]:
        """Return a context manager that is entered around one `stage` of the work.

        A `frame` includes its `map` update. A `replan` includes any `search`, `optimize` and `evade`, and
        `optimize` includes building the `corridor`.
        """
        return nullcontext()

    def seconds_charged(self) -> float:
        """Return for how many seconds to hold back the answer of the replan that has just ended.

        It is asked only when replans run in the caller's thread.
        """
        return 0.0

    def searched(self, plan: Plan) -> None:
        """Note that the planner has answered with `plan`."""

    def routed(self, route: Array) -> None:
        """Note that the route to the next target has changed to the (N, 3) points `route`."""

    def judged(self, tick: int, is_safe: bool) -> None:
        """Note in `is_safe` whether what is flown from `tick` on passes the safety check."""

    def emergency(self, tick: int) -> None:
        """Note that the vehicle brakes hard or swerves from `tick`, having no trajectory and no safe stop."""

    def committed(self, motion: Motion, tick: int) -> None:
        """Note that `motion` will be flown from `tick`."""

    def late(self) -> None:
        """Note that a trajectory came after its start time, and was discarded."""

    def looked(self) -> None:
        """Note that a yaw scan has begun."""
