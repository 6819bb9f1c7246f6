"""How a navigator's work is timed and recorded from outside."""

from contextlib import AbstractContextManager, nullcontext

from simharness.core.arrays import Array
from simharness.navigation.commitment import Stretch
from simharness.planners import Plan


class Monitor:
    """Does nothing; `task=navigate` overrides it."""

    def timing(self, stage: str) -> AbstractContextManager[None]:
        """Around a `frame` and its `map` update, or a `replan` and its `search`, `optimize` or `escape`."""
        return nullcontext()

    def seconds_charged(self) -> float:
        """Asked after a replan in the caller's thread: how long to hold its answer back."""
        return 0.0

    def searched(self, plan: Plan) -> None:
        """The planner has answered."""

    def routed(self, route: Array) -> None:
        """The route to the next target has changed."""

    def judged(self, tick: int, is_safe: bool) -> None:
        """From this tick, the map and the movers allow what is being flown, or they do not."""

    def emergency(self, tick: int) -> None:
        """With no stretch and no safe stop to be had, the vehicle brakes or swerves from this tick."""

    def committed(self, stretch: Stretch, tick: int) -> None:
        """The stretch will be flown from that tick."""

    def late(self) -> None:
        """A stretch came too late to be joined."""

    def looked(self) -> None:
        """A turn on the spot has begun."""
