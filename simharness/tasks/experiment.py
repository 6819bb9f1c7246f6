"""The input of a task: its settings, its world or recording, and factories for the methods under test."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from simharness import exploration, trajectory
from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import Scan
from simharness.formats.recording import Recording
from simharness.mappers import Mapper
from simharness.navigation.facts import Facts
from simharness.planners import Planner
from simharness.sim.config import Disturbances, SensorConfig, VehicleConfig
from simharness.sim.pilot import MakeController, Pilot
from simharness.tasks.pads import airborne, find_pads
from simharness.worlds.world import World

TASKS = "plan", "map", "navigate", "explore"
Advance = Callable[[float], None]
Progress = Callable[[str, float | None], AbstractContextManager[Advance]]
"""A progress display, used as `with progress("what", total or None) as advance:`. The task calls
`advance(amount)` as its work gets done.
"""


@contextmanager
def silent(description: str, total: float | None) -> Iterator[Advance]:
    """A `Progress` that shows nothing, whatever the `description` and the `total`."""
    yield lambda amount: None


@dataclass
class Limits:
    """The `limits.*` keys, which surveys, planned trajectories and navigators are to keep to."""

    clearance: float = 0.35
    """The least distance from the vehicle's centre to any obstacle, in metres. A vehicle preset does not
    change it.
    """
    v_max: float = 4.0
    """The speed limit, in m/s. One that the rotors could not hold against drag in level flight is refused."""
    a_max: float = 6.0
    """The acceleration limit, in m/s². One that the rotors could not give in level flight is refused."""
    yaw_rate: float = 2.5
    """The limit on the yaw rate, in rad/s, for surveys, planned flights and the built-in navigators."""

    def __post_init__(self) -> None:
        for name in ("clearance", "v_max", "a_max", "yaw_rate"):
            as_positive(getattr(self, name), f"limits.{name}")


@dataclass
class TaskSettings:
    """The `task.*` keys."""

    name: str = "plan"
    """The protocol, which `task=` sets. `plan` surveys and maps the world, plans once and flies the
    trajectory. `map` surveys the world, or reads a recording, and scores the map. `navigate` has no survey,
    and maps and replans in flight. `explore` has no goal either: it maps the flight bounds and returns to the
    start.
    """
    survey_s: float | None = None
    """For `plan` and `map`, the seconds of the survey after which sensing stops, so the goal may stay unseen.
    By default all of the survey is mapped.
    """
    timeout_s: float | None = None
    """The flight time allowed, in seconds. For `navigate` the default is 60 s plus ten times what the route,
    or the world's diagonal if that is longer, takes at `limits.v_max`. With waypoints it is that for each
    leg, plus their turns and dwells. For `explore` it is the battery, and the default is 120 s plus the
    volume of the bounds divided by 2 m² × `limits.v_max`.
    """
    latency: str = "fixed"
    """What computing costs in flight. Under `fixed`, every replan takes `task.delay_s` and no frame is lost,
    so runs repeat exactly. Under `measured`, mapping and planning share one processor and take their real
    time: frames that arrive meanwhile are dropped, and a plan that takes longer than `task.delay_s` is
    discarded unless the vehicle is at rest. See also `task.rules`.
    """
    delay_s: float = 0.1
    """The time from the start of a replan to the start of its trajectory, in seconds. Under strict rules with
    fixed latency, it is instead the delay of every frame and of the navigator's start.
    """
    holdout_every: int = 5
    """For a recording, one frame in this many is held out of the map and used to score it. 0 maps every
    frame.
    """
    alignment: int = 0
    """For `task=map`, the seed of a rigid motion that is applied to every pose that the mapper gets: a turn
    about the vertical, and a shift of up to 0.5 m along each axis. It changes how the mapper's grid meets the
    walls. 0 is no motion. Scores and the saved map stay in the world's frame.
    """
    threshold_m: float | None = None
    """A further distance, in metres, at which to score the map's surface. It adds `map/f1_at_threshold`, with
    its precision and recall.
    """
    keep_map: bool = True
    """Whether to score the map against the ground truth and save it. Set it to false for runs of `plan` or
    `navigate` that are only about flying.
    """
    rules: str = "default"
    """Under `default`, only the `replanning` navigator pays `task.delay_s`, and a flight that is too fast
    goes on. `strict` applies `task.latency` to every navigator alike, and ends a flight as `over_limits` if
    in some second it exceeds `limits.v_max` by both 10% and 0.2 m/s. Use `strict` to compare navigators.
    """
    measure_world: bool = True
    """Whether to report the `world/` metrics of difficulty, which take a second or more for each new world.
    """

    def __post_init__(self) -> None:
        if self.name not in TASKS:
            raise unknown_name("task", self.name, TASKS)
        if self.latency not in ("fixed", "measured"):
            raise unknown_name("task.latency", self.latency, ("fixed", "measured"))
        if self.rules not in ("default", "strict"):
            raise unknown_name("task.rules", self.rules, ("default", "strict"))
        as_positive(self.delay_s, "task.delay_s", or_zero=True)
        if self.holdout_every < 0 or self.holdout_every == 1:
            raise InputError(f"task.holdout_every must be 0, or from 2 up, not {self.holdout_every}")
        if self.alignment < 0:
            raise InputError(f"task.alignment must be 0 or more, not {self.alignment}")
        if self.alignment and self.name != "map":
            raise InputError(f"task.alignment applies to task=map, not to task={self.name}")
        if not self.keep_map and self.name in ("map", "explore"):
            raise InputError(f"task.keep_map=false would leave task={self.name} without a result")
        for name in ("survey_s", "timeout_s", "threshold_m"):
            if getattr(self, name) is not None:
                as_positive(getattr(self, name), f"task.{name}")

    @property
    def is_surveyed(self) -> bool:
        """Whether the map is made on a survey flight, and not by a navigator as it flies."""
        return self.name in ("plan", "map")

    @property
    def imposed_delay_s(self) -> float:
        """The seconds by which the rules delay each frame and the navigator's start."""
        return self.delay_s if self.rules == "strict" and self.latency == "fixed" else 0.0


@dataclass
class Experiment:
    """Everything that `protocols.run` needs for one run.

    Raises:
        InputError: If `unknown` is invalid, or the task does not suit the source or the navigator.
    """

    source: World | Recording
    """The world to fly in, or the recording to map. Under `explore`, the world's goal becomes its start."""
    make_mapper: Callable[[], Mapper]
    """Makes the mapper. It is called twice: a throwaway instance triggers any compilation, so that no timing
    includes it.
    """
    make_planner: Callable[[], Planner]
    """Makes the path planner."""
    task: TaskSettings = field(default_factory=TaskSettings)
    limits: Limits = field(default_factory=Limits)
    sensor: SensorConfig = field(default_factory=SensorConfig)
    vehicle: VehicleConfig = field(default_factory=VehicleConfig)
    disturbances: Disturbances = field(default_factory=Disturbances)
    unknown: str = "blocked"
    """`blocked` treats unknown space as occupied, and `free` trusts the map alone."""
    seed: int = 0
    progress: Progress = silent
    """Shows the progress of each step of the task."""
    on_scan: Callable[[Scan], None] | None = None
    """Called with each scan that the mapper or the navigator was given."""
    make_navigator: Callable[[Facts], Any] | None = None
    """Makes the navigator. It is called twice, as `make_mapper` is, unless what it makes is `Ready`. None
    means the built-in replanning navigator.
    """
    make_optimizer: Callable[[], trajectory.Optimizer] = field(default=partial(trajectory.create, "minco"))
    """Makes the trajectory optimiser."""
    make_controller: MakeController | None = None
    """Makes the controller from an airframe. None means the geometric controller, which flies every survey.
    """
    keep_replay: bool = False
    """Whether to keep what the navigator knew as it flew, for the replay."""
    physics: str = "auto"
    """What integrates free flight: one of `sim.config.PHYSICS`."""
    rig: Sequence[SensorConfig] = ()
    """If it lists any, these sensors are flown in place of `sensor`."""
    make_explorer: Callable[[], Any] = field(default=partial(exploration.create, "tour"))
    """Makes the explorer of `task=explore`."""

    def __post_init__(self) -> None:
        if self.unknown not in ("blocked", "free"):
            raise unknown_name("value of unknown", self.unknown, ("blocked", "free"))
        if isinstance(self.source, Recording) and self.task.name != "map":
            raise InputError("a recording has no world to fly in: use task=map")
        if self.make_navigator and self.task.name != "navigate":
            raise InputError(f"a navigator flies only under task=navigate, not task={self.task.name}")
        if self.task.name == "explore" and self.world.route.tolist() != [self.world.start.tolist()] * 2:
            self.source = replace(self.world, goal=self.world.start, via=np.empty((0, 3)), waypoints=())

    @property
    def world(self) -> World:
        """The source, which must be a world and not a recording."""
        assert isinstance(self.source, World)
        return self.source

    @property
    def sensors(self) -> list[SensorConfig]:
        """The sensors that are flown: those of the rig, or else the one `sensor`."""
        return list(self.rig) or [self.sensor]

    def new_pilot(self) -> Pilot:
        """Create the vehicle and its sensors, hovering at the world's start. Use it in a `with` block."""
        return Pilot(
            self.world, self.sensors, self.vehicle, self.disturbances, self.seed, physics=self.physics
        )

    @cached_property
    def pads(self) -> Array:
        """Those of the start and the goal that lie on a surface, for take-off or landing, (P, 3)."""
        return find_pads(self.world, self.vehicle.radius, self.limits.clearance)

    @cached_property
    def airborne(self) -> World:
        """The world with its start and goal raised to where any take-off ends and any landing begins."""
        return airborne(self.world, self.pads, self.limits.clearance)
