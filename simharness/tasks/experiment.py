"""What a task is given."""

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
"""`with progress("what", total or None) as advance:` then `advance(amount)` as work gets done."""


@contextmanager
def silent(description: str, total: float | None) -> Iterator[Advance]:
    yield lambda amount: None


@dataclass
class Limits:
    clearance: float = 0.35
    """Metres from the vehicle's centre."""
    v_max: float = 4.0
    a_max: float = 6.0
    yaw_rate: float = 2.5
    """Radians a second."""

    def __post_init__(self) -> None:
        for name in ("clearance", "v_max", "a_max", "yaw_rate"):
            as_positive(getattr(self, name), f"limits.{name}")


@dataclass
class TaskSettings:
    name: str = "plan"
    survey_s: float | None = None
    """End the survey after this much flight; None flies all of it."""
    timeout_s: float | None = None
    """Flight time allowed to `navigate` and `explore`; None derives it from the world and the speed limit."""
    latency: str = "fixed"
    """`fixed` charges `delay_s` for each replan; `measured` charges what mapping and planning took."""
    delay_s: float = 0.1
    holdout_every: int = 5
    """Of a recording, one frame in this many is kept out of the map, to score it; 0 maps them all."""
    alignment: int = 0
    """N gives the mapper its frames turned about Z and shifted, in the Nth seeded way; 0 leaves them."""
    threshold_m: float | None = None
    """Also score the map's surface at this many metres."""
    keep_map: bool = True
    """False neither scores the map against the truth nor saves it, for runs that are only about flying."""
    rules: str = "default"
    """`strict` applies `latency` to every navigator from outside, and ends a flight that is too fast."""
    measure_world: bool = True
    """False leaves out the `world/` metrics, which take a second or more for each new world."""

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
        """Whether the map is made on a survey, and not by a navigator as it flies."""
        return self.name in ("plan", "map")

    @property
    def imposed_delay_s(self) -> float:
        """By how long the rules hold back each frame, and the start."""
        return self.delay_s if self.rules == "strict" and self.latency == "fixed" else 0.0


@dataclass
class Experiment:
    source: World | Recording
    make_mapper: Callable[[], Mapper]
    """Called twice: a throwaway instance takes the compilation, so that no timing includes it."""
    make_planner: Callable[[], Planner]
    task: TaskSettings = field(default_factory=TaskSettings)
    limits: Limits = field(default_factory=Limits)
    sensor: SensorConfig = field(default_factory=SensorConfig)
    vehicle: VehicleConfig = field(default_factory=VehicleConfig)
    disturbances: Disturbances = field(default_factory=Disturbances)
    unknown: str = "blocked"
    seed: int = 0
    progress: Progress = silent
    on_scan: Callable[[Scan], None] | None = None
    """Called with each scan that the mapper was given."""
    make_navigator: Callable[[Facts], Any] | None = None
    """Called twice, unless what it makes is `Ready`. None is our replanning one."""
    make_optimizer: Callable[[], trajectory.Optimizer] = field(default=partial(trajectory.create, "minco"))
    make_controller: MakeController | None = None
    """None is the geometric one, which flies every survey."""
    keep_replay: bool = False
    """Under `navigate`, keep what the vehicle knew as it flew."""
    physics: str = "auto"
    rig: Sequence[SensorConfig] = ()
    """If it lists any, these sensors are flown in place of `sensor`."""
    make_explorer: Callable[[], Any] = field(default=partial(exploration.create, "tour"))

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
        assert isinstance(self.source, World)
        return self.source

    @property
    def sensors(self) -> list[SensorConfig]:
        return list(self.rig) or [self.sensor]

    def new_pilot(self) -> Pilot:
        """The vehicle and its sensors, hovering at the world's start. Use it in a `with` block."""
        return Pilot(
            self.world, self.sensors, self.vehicle, self.disturbances, self.seed, physics=self.physics
        )

    @cached_property
    def pads(self) -> Array:
        """The ends of the route that lie on a surface, (P, 3)."""
        return find_pads(self.world, self.vehicle.radius, self.limits.clearance)

    @cached_property
    def airborne(self) -> World:
        """The world between the take-off and the landing."""
        return airborne(self.world, self.pads, self.limits.clearance)
