"""The config of one run, as dataclasses that OmegaConf checks.

The manual's reference of config keys is generated from the string under each field. Units are SI and Z is up.
"""

from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.formats.recording import RecordingOptions
from simharness.sim.config import Disturbances, SensorConfig, VehicleConfig, check_physics
from simharness.sim.presets import SENSORS, VEHICLES, under
from simharness.sim.rig import load_rig
from simharness.tasks.experiment import Limits, TaskSettings
from simharness.worlds.courses import Course

MAX_THREADS = 1024
TRUTH_KEYS = ("truth", "bounds", "units", "up")  # a recording's keys that are not for its reader


@dataclass
class WorldConfig:
    """The `env.*` keys of a simulated world. They become the arguments of `load_world`."""

    name: str = "file"
    """The world: `forest`, `garage`, `industrial`, `warehouse`, or `file` for your own. `env=` sets it."""
    path: str | None = None
    """For `env=file`, the world file, mesh, point cloud, OctoMap, ROS floor plan, Gazebo world or URDF to fly
    in.
    """
    start: list[float] | None = None
    """The start, `[x,y,z]` in metres, in place of the world's. It may be on a level surface, from which the
    vehicle takes off. If the world has none, a start is picked that is far from the goal and joined to it by
    free space.
    """
    goal: list[float] | None = None
    """The goal, `[x,y,z]` in metres, in place of the world's. It may be on a level surface, on which the
    vehicle lands. If the world has none, one is picked, or a flight with waypoints returns to its start.
    """
    via: list[Any] | None = None  # OmegaConf would refuse whole numbers in a nested list of floats
    """Up to 1,000 points, `[[x,y,z],...]` in metres, to pass in order between the start and the goal without
    stopping. They replace the world's.
    """
    bounds: list[Any] | None = None
    """The flight bounds, `[[x,y,z],[x,y,z]]` in metres: the lower and upper corner of the box that the
    vehicle's centre stays in. They replace the world's. A box of no height asks for level flight, and gets
    0.1 m above and below.
    """
    units: str | None = None
    """For `env=file`, the file's unit of length: `m`, `cm`, `mm`, `in` or `ft`. By default it is the one that
    the file states, or else metres.
    """
    up: str | None = None
    """For `env=file`, the file's vertical axis: `z` or `y`. By default it is the one that the file or its
    format states, or else `z`.
    """
    layout: int = 0
    """The seed of a reference world's generator. 0 is the committed mesh, and any other number generates
    another mesh of the same kind.
    """
    route: int = 0
    """0 keeps the world's own start and goal. Any other number is the seed from which another distant pair is
    drawn, joined by free space.
    """
    clutter: float = 1.0
    """The factor, from 0 to 10, by which the number of obstacles in a reference world is scaled. Ground,
    walls, racks and buildings never change.
    """
    movers: int = 0
    """The number of dynamic obstacles (movers) to add, up to 200. They are walkers and balls whose paths
    cross the shortest route, and they never react to the vehicle.
    """
    mover_speed: float = 1.5
    """The top speed of the added movers, in m/s, up to 10. Each moves at between half of this and all of it.
    """
    survey: list[Any] | None = None
    """Up to 1,000 waypoints for the survey flight, `[[x,y,z],...]` in metres, in place of the world's or the
    automatic tour. One that cannot be reached is an error.
    """
    survey_routes: list[int] = field(default_factory=list)
    """Values of `env.route` whose starts and goals the automatic survey also passes through, so that those
    routes can share one map.
    """
    waypoints: list[Any] | None = None
    """Up to 1,000 places to stop at, in place of the world's. Each has a `position` in metres, and may have a
    heading as `yaw_deg` or `look_at`, and a `dwell_s` in seconds. A world has either via points or waypoints.
    """
    keep_out: list[Any] | None = None
    """Up to 100 keep-out zones, in place of the world's. Each is `{box: [[x,y,z],[x,y,z]]}` or an upright
    `{cylinder: {center: [x,y], radius: r, z: [low,high]}}`, in metres. Sensors see through them.
    """
    geometry: str = "collision"
    """Which shapes of a Gazebo world or a URDF to read: `collision` or `visual`. They serve both the sensors
    and the physics.
    """
    height: float | None = None
    """The height of a ROS floor plan's walls, in metres. By default it is 3."""

    def __post_init__(self) -> None:
        if self.name == "file" and not self.path:
            raise InputError("env=file needs env.path=")


@dataclass
class CourseConfig:
    """The `env.*` keys of `env=course`, which name one course of the standard benchmark."""

    name: str = "course"
    """Always `course`. `env=` sets it."""
    track: str = "forest"
    """The kind of course: `forest`, `sites`, `tight`, `moving` or `speed`."""
    level: int = 1
    """The difficulty, from 1, the easiest, to 8."""
    layout: int = 1
    """The seed of the course's generator. Layouts from 1001 up are kept for scoring, so do not tune on them.
    """

    def __post_init__(self) -> None:
        self.course.check()

    @property
    def course(self) -> Course:
        """The `Course` that these keys name."""
        return Course(self.track, self.level, self.layout)


@dataclass
class RecordingConfig(RecordingOptions):
    """The `env.*` keys of `env=recording`: the reader's options, and the ground truth to score against."""

    name: str = "recording"
    """Always `recording`. `env=` sets it."""
    path: str = ""
    """The folder of frames, or the ROS bag, to map."""
    truth: str | None = None
    """A mesh or a surveyed point cloud of the place, in the frame of the poses. With it, the map gets the
    `map/` metrics of a simulated run. A ground truth that does not line up with the frames is refused.
    """
    bounds: list[Any] | None = None
    """With `env.truth`, the box to score in, `[[x,y,z],[x,y,z]]` in metres. By default it is the box around
    the sensor's path and the hits that lie within the ground truth's box.
    """
    units: str | None = None
    """The unit of length of `env.truth`, in place of what that file states: `m`, `cm`, `mm`, `in` or `ft`."""
    up: str | None = None
    """The vertical axis of `env.truth`, in place of what that file states: `z` or `y`."""


@dataclass
class LoggerConfig:
    """The `logger.*` keys, which say where results go besides the run folder."""

    name: str = "local"
    """`local` writes only the run folder. `wandb` then also logs it to Weights & Biases, and needs the
    `wandb` extra. `logger=` sets it.
    """
    project: str = "simharness"
    """The Weights & Biases project."""
    entity: str | None = None
    """The Weights & Biases team. By default the client chooses it."""
    group: str | None = None
    """The Weights & Biases group. By default it is the name of the suite's or the sweep's folder."""

    def __post_init__(self) -> None:
        if self.name not in ("local", "wandb"):
            raise unknown_name("logger", self.name, ("local", "wandb"))

    @property
    def destination(self) -> dict[str, str | None]:
        """The project, entity and group, as keyword arguments for Weights & Biases."""
        return {"project": self.project, "entity": self.entity, "group": self.group}


@dataclass
class Conditions:
    """The `conditions.*` keys, which switch on many sensor faults and disturbances at once."""

    name: str = "ideal"
    """`ideal` changes nothing. `field` switches on typical sensor noise, latency, gusts, drift and errors in
    the controller's model. A key that you name on the command line keeps your value, 0 included; in a YAML
    file, a 0 counts as not set. `conditions=` sets it.
    """
    applied: str = "ideal"
    """The conditions that the other keys already hold. A run writes this into its own config.yaml, so that
    they are not applied a second time. You need not set it.
    """


@dataclass
class RunConfig:
    """All the keys of one run."""

    task: TaskSettings = field(default_factory=TaskSettings)
    """The protocol and its settings. `task=` chooses `plan`, `map`, `navigate` or `explore`."""
    env: Any = None
    """The world or the recording: a `WorldConfig`, a `CourseConfig` or a `RecordingConfig`. `env=` chooses
    it.
    """
    mapper: dict[str, Any] = field(default_factory=dict)
    """The mapper: its `name`, or the import path of a class as `_target_`, and its constructor's options.
    `mapper=` chooses it. It is ignored under any navigator but `replanning`.
    """
    planner: dict[str, Any] = field(default_factory=dict)
    """The path planner, given as the mapper is. `planner=` chooses it. It is ignored under `task=map`, and
    under any navigator but `replanning`.
    """
    navigator: dict[str, Any] = field(default_factory=dict)
    """The navigator of `task=navigate`, given as the mapper is. `navigator=` chooses it. Left empty, as in a
    config from before there was a choice, it is `replanning`.
    """
    optimizer: dict[str, Any] = field(default_factory=dict)
    """The trajectory optimiser, given as the mapper is. `optimizer=` chooses it. Left empty, it is `minco`.
    """
    controller: dict[str, Any] = field(default_factory=dict)
    """The tracking controller, given as the mapper is. `controller=` chooses it. Left empty, it is
    `geometric`, which also flies every survey whatever is chosen here.
    """
    explorer: dict[str, Any] = field(default_factory=dict)
    """The explorer of `task=explore`, given as the mapper is. `explorer=` chooses it. Left empty, it is
    `tour`.
    """
    sensor: SensorConfig = field(default_factory=SensorConfig)
    """The depth camera or LiDAR. `sensor=` chooses a preset: `depth`, `depth_noisy`, `lidar`, `d435` or
    `mid360`.
    """
    rig: Any = None
    """A YAML file that lists up to eight sensors, which are flown in place of `sensor`. Giving both is
    refused. A run's own config.yaml holds the whole list here, and its first sensor as `sensor`.
    """
    vehicle: VehicleConfig = field(default_factory=VehicleConfig)
    """The quadrotor. `vehicle=` chooses a preset: `quadrotor`, `crazyflie`, `hummingbird` or `racer`."""
    limits: Limits = field(default_factory=Limits)
    """The clearance, speed, acceleration and yaw rate that flights are planned for."""
    disturbances: Disturbances = field(default_factory=Disturbances)
    """Wind, errors in the state estimate and in the controller's model, and control latency."""
    conditions: Conditions = field(default_factory=Conditions)
    """A named set of sensor faults and disturbances. `conditions=` chooses `ideal` or `field`."""
    logger: LoggerConfig = field(default_factory=LoggerConfig)
    """Where results go besides the run folder. `logger=` chooses `local` or `wandb`."""
    unknown: str = "blocked"
    """How unknown space is treated. `blocked` treats it as occupied, which keeps the flight in space that the
    sensor saw. `free` trusts the map alone.
    """
    physics: str = "auto"
    """What integrates the vehicle's motion while nothing is near it: `pybullet`, or `compiled` for a faster
    copy of PyBullet's integrator that agrees with it to rounding. `auto` uses PyBullet for a scored flight
    and the copy for a survey. All contact is PyBullet's.
    """
    seed: int = 0
    """The seed of the run's random numbers, from 0 to 2³² − 1. The same config and seed give the same
    results, timings aside.
    """
    imports: list[str] = field(default_factory=list)
    """Modules or `.py` files to import first, so that their `register` decorators add your plug-ins."""
    threads: int = 1
    """The number of threads for torch and BLAS. Results can differ in the last digits from one number to
    another.
    """
    figures: bool = True
    """Whether to write overview.png, replay.npz and report.html."""
    record: bool = False
    """Whether to keep every frame, without loss, in the run's `recording/` folder, which `env=recording`
    reads.
    """
    overwrite: bool = False
    """Whether to replace a finished run in `hydra.run.dir`. The old run stays until the new one is written
    whole, so a full disk or Ctrl-C does not lose it.
    """

    def __post_init__(self) -> None:
        if self.unknown not in ("blocked", "free"):
            raise unknown_name("value of unknown", self.unknown, ("blocked", "free"))
        check_physics(self.physics)
        if not 0 <= self.seed < 2**32:
            raise InputError(f"seed must be a whole number from 0 to {2**32 - 1}, not {self.seed}")
        if not 1 <= self.threads <= MAX_THREADS:
            raise InputError(f"threads must be from 1 to {MAX_THREADS}, not {self.threads}")
        if isinstance(self.env, RecordingConfig) and self.task.name != "map":
            raise InputError("env=recording has no world to fly in: add task=map")
        if isinstance(self.env, RecordingConfig) and not self.env.truth:
            for key in filter(vars(self.env).get, TRUTH_KEYS):
                raise InputError(f"env.{key} applies to a recording only with env.truth")
        if isinstance(self.env, RecordingConfig) and self.rig is not None:
            raise InputError("rig lists simulated sensors, and env=recording has its own frames")
        if isinstance(self.env, RecordingConfig) and self.record:
            raise InputError("record=true keeps simulated frames, and env=recording has none")

    def apply_conditions(self, kept: Collection[str]) -> None:
        """Switch on the keys that `conditions.name` stands for, and replace a rig's file with its sensors.

        Args:
            kept: The keys that the user set, such as `sensor.noise`. They keep their values.

        Raises:
            InputError: If the config already holds other conditions, the rig is invalid, or both a rig and a
                sensor are given.
        """
        name, applied = self.conditions.name, self.conditions.applied
        if applied not in (name, "ideal"):
            raise InputError(
                f"this config holds the keys of conditions={applied}: start from one that does not"
            )
        rig = None if self.rig is None else load_rig(self.rig, "ideal" if name == applied else name)
        if rig and self.sensor not in (SensorConfig(), *load_rig(self.rig)[:1]):
            raise InputError("rig lists all the sensors, so sensor and its keys do not apply: change the rig")
        if name != applied:
            self.sensor, self.disturbances = under(name, self.sensor, self.disturbances, kept)
            self.conditions.applied = name
        if rig:
            self.sensor, self.rig = rig[0], [asdict(sensor) for sensor in rig]


def store_schemas() -> None:
    """Register the dataclasses and presets with Hydra, under the names that the files in conf/ refer to."""
    store = ConfigStore.instance().store
    store("run_schema", RunConfig)
    store("world_schema", WorldConfig, group="env")
    store("course_schema", CourseConfig, group="env")
    store("recording_schema", RecordingConfig, group="env")
    store("vehicle_schema", VehicleConfig, group="vehicle")
    for name, preset in SENSORS.items():
        store(f"{name}_schema", preset, group="sensor")
    for name, vehicle in VEHICLES.items():
        store(f"{name}_schema", vehicle, group="vehicle")


def run_config(settings: dict[str, Any]) -> RunConfig:
    """Convert plain, resolved `settings` into a checked `RunConfig`. The inverse is `dataclasses.asdict`.

    A bad value raises InputError or one of OmegaConf's errors, which `messages.config_errors` translates.
    """
    env: type = RecordingConfig if settings["env"].get("name") == "recording" else WorldConfig
    env = CourseConfig if "track" in settings["env"] else env  # a user's own world may be named `course`
    schema = OmegaConf.structured(RunConfig)
    schema.env = OmegaConf.structured(env)
    config = OmegaConf.to_object(OmegaConf.merge(schema, _escaped(settings)))
    assert isinstance(config, RunConfig)
    return config


def _escaped(value: Any) -> Any:
    """Escape `${` in resolved text, so that OmegaConf does not read it as an interpolation a second time."""
    if isinstance(value, dict):
        return {key: _escaped(entry) for key, entry in value.items()}
    return value.replace("${", r"\${") if isinstance(value, str) else value
