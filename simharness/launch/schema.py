"""The typed config of one run."""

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
    """The arguments of `load_world`."""

    name: str = "file"
    path: str | None = None
    start: list[float] | None = None
    goal: list[float] | None = None
    via: list[Any] | None = None  # OmegaConf would refuse whole numbers in a nested list of floats
    bounds: list[Any] | None = None
    units: str | None = None
    up: str | None = None
    layout: int = 0
    route: int = 0
    clutter: float = 1.0
    movers: int = 0
    mover_speed: float = 1.5
    survey: list[Any] | None = None
    survey_routes: list[int] = field(default_factory=list)
    waypoints: list[Any] | None = None
    keep_out: list[Any] | None = None
    geometry: str = "collision"
    height: float | None = None

    def __post_init__(self) -> None:
        if self.name == "file" and not self.path:
            raise InputError("env=file needs env.path=")


@dataclass
class CourseConfig:
    """A course of the standard benchmark."""

    name: str = "course"
    track: str = "forest"
    """`forest`, `sites`, `tight`, `moving` or `speed`."""
    level: int = 1
    """From 1, the easiest, to 8."""
    layout: int = 1
    """The seed of the generator. Layouts from 1001 up are kept for scoring: do not tune on them."""

    def __post_init__(self) -> None:
        self.course.check()

    @property
    def course(self) -> Course:
        return Course(self.track, self.level, self.layout)


@dataclass
class RecordingConfig(RecordingOptions):
    name: str = "recording"
    path: str = ""
    truth: str | None = None
    """A mesh or a survey cloud to score the map against."""
    bounds: list[Any] | None = None
    """The box to score in, as a world's flight bounds are."""
    units: str | None = None
    up: str | None = None
    """Both are the truth's."""


@dataclass
class LoggerConfig:
    name: str = "local"
    project: str = "simharness"
    entity: str | None = None
    group: str | None = None
    """By default, the name of the suite's or the sweep's folder."""

    def __post_init__(self) -> None:
        if self.name not in ("local", "wandb"):
            raise unknown_name("logger", self.name, ("local", "wandb"))

    @property
    def destination(self) -> dict[str, str | None]:
        return {"project": self.project, "entity": self.entity, "group": self.group}


@dataclass
class Conditions:
    name: str = "ideal"
    applied: str = "ideal"
    """The conditions that the other keys hold already, as they do in a run's own config."""


@dataclass
class RunConfig:
    task: TaskSettings = field(default_factory=TaskSettings)
    env: Any = None
    """A `WorldConfig`, a `CourseConfig` or a `RecordingConfig`."""
    mapper: dict[str, Any] = field(default_factory=dict)
    """`name` or `_target_`, and the constructor's options."""
    planner: dict[str, Any] = field(default_factory=dict)
    navigator: dict[str, Any] = field(default_factory=dict)
    """Empty in a config from before there was a choice, as are the next three."""
    optimizer: dict[str, Any] = field(default_factory=dict)
    controller: dict[str, Any] = field(default_factory=dict)
    explorer: dict[str, Any] = field(default_factory=dict)
    sensor: SensorConfig = field(default_factory=SensorConfig)
    rig: Any = None
    """A file that lists several sensors. A run's own config holds their list, and the first as `sensor`."""
    vehicle: VehicleConfig = field(default_factory=VehicleConfig)
    limits: Limits = field(default_factory=Limits)
    disturbances: Disturbances = field(default_factory=Disturbances)
    conditions: Conditions = field(default_factory=Conditions)
    logger: LoggerConfig = field(default_factory=LoggerConfig)
    unknown: str = "blocked"
    physics: str = "auto"
    """`auto` gives a scored flight to PyBullet, and a survey to a compiled copy of its integrator."""
    seed: int = 0
    imports: list[str] = field(default_factory=list)
    """Modules or .py files to import first, so that their `register` decorators run."""
    threads: int = 1
    """For torch and BLAS. Results can differ in the last digits from one count to another."""
    figures: bool = True
    """Write overview.png, replay.npz and report.html."""
    record: bool = False
    """Keep every frame, as a recording in the run folder."""
    overwrite: bool = False
    """Replace a finished run in `hydra.run.dir`."""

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
        """Switch on their keys, but for those in `kept`. That includes reading the rig."""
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
    """Under the names that the files in conf/ refer to."""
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
    """Plain, resolved settings as checked dataclasses. The inverse is `asdict`."""
    env: type = RecordingConfig if settings["env"].get("name") == "recording" else WorldConfig
    env = CourseConfig if "track" in settings["env"] else env  # a user's own world may be named `course`
    schema = OmegaConf.structured(RunConfig)
    schema.env = OmegaConf.structured(env)
    config = OmegaConf.to_object(OmegaConf.merge(schema, _escaped(settings)))
    assert isinstance(config, RunConfig)
    return config


def _escaped(value: Any) -> Any:
    """Resolved text must not be read as an interpolation a second time."""
    if isinstance(value, dict):
        return {key: _escaped(entry) for key, entry in value.items()}
    return value.replace("${", r"\${") if isinstance(value, str) else value
