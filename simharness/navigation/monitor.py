"""How a navigator's work is timed and recorded from outside."""

from contextlib import AbstractContextManager, nullcontext

from simharness.core.arrays import Array
from simharness.navigation.motion import Motion
from simharness.planners import Plan


class Monitor:
    """Does nothing; `task=navigate` overrides it."""

    def timing(self, stage: str) -> AbstractContextManager[None]:
        """Around a `frame` and its `map` update, or a `replan` and its `search`, `optimize` or `evade`.

        A `corridor` is built inside `optimize`.
        """
        return nullcontext()

    def seconds_charged(self) -> float:
        """Asked after a replan in the caller's thread: how long to hold its answer back."""
        return 0.0

    def searched(self, plan: Plan) -> None:
        """The planner has answered."""

    def routed(self, route: Array) -> None:
        """The route to the next target has changed."""

    def judged(self, tick: int, is_safe: bool) -> None:
        """From this tick, what is being flown passes the safety check, or it does not."""

    def emergency(self, tick: int) -> None:
        """With no trajectory and no safe stop to be had, the vehicle brakes or swerves from this tick."""

    def committed(self, motion: Motion, tick: int) -> None:
        """The motion will be flown from that tick."""

    def late(self) -> None:
        """A trajectory came too late to be joined."""

    def looked(self) -> None:
        """A yaw scan has begun."""
