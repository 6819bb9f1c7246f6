"""The worlds that an environment's episodes take place in."""

import inspect
import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import as_point
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.sim.config import SensorConfig, VehicleConfig
from simharness.sim.physics import Physics
from simharness.sim.sensor import Sensor
from simharness.sim.viewer import ChaseView
from simharness.worlds.loading import load_world
from simharness.worlds.routes import Routes
from simharness.worlds.world import World

MAX_WORLDS = 64  # each keeps its mesh and a PyBullet client
ROUTE_M = 5.0, 20.0
DRAWN = ("layout", "clutter")  # the options that may be lists


@dataclass
class Stage:
    """One mesh, with the physics, the sensors and the route sampler that are built from it."""

    world: World
    physics: Physics
    sensor_configs: list[SensorConfig]
    routes: Routes | None

    @cached_property
    def sensors(self) -> list[Sensor]:
        """The sensors in this mesh, in the order of `sensor_configs`."""
        world, is_rig = self.world, len(self.sensor_configs) > 1
        return [
            Sensor(world.vertices, world.faces, config, world.field.tree, index if is_rig else None)
            for index, config in enumerate(self.sensor_configs)
        ]

    @cached_property
    def view(self) -> ChaseView:
        """The camera that `render` draws with."""
        return ChaseView(self.world.vertices, self.world.faces, self.physics.airframe.scale)

    def __reduce__(self) -> tuple[type, tuple]:
        return Stage, (self.world, self.physics, self.sensor_configs, self.routes)  # Embree does not pickle


class Stages:
    """A `Stage` for each combination of layout and clutter, each built when it is first needed.

    Args:
        world: A reference world's name, a file's path, or a `World`.
        options: Arguments of `load_world`. With `randomize`, `layout` and `clutter` may be lists.
        randomize: Whether each episode draws its own stage and route.
        route_m: The least and the most metres between a drawn start and goal, or None for `ROUTE_M`.
        rig: The sensors, the vehicle, and its quadratic drag in 1/m.

    Raises:
        InputError: If an option is unknown or does not suit the others.
    """

    def __init__(
        self,
        world: str | Path | World,
        options: dict[str, Any],
        randomize: bool,
        route_m: ArrayLike | None,
        rig: tuple[list[SensorConfig], VehicleConfig, float],
    ) -> None:
        _check(world, options, randomize)
        if route_m is not None and not randomize:
            raise InputError("route_m applies only with randomize=True")
        shortest, longest = ROUTE_M if route_m is None else as_point(route_m, 2, "route_m")
        if not 0 < shortest < longest:
            raise InputError(f"route_m must be a positive length and a longer one, not {route_m!r}")
        self._source, self._rig, self._lengths, self.randomize = world, rig, (shortest, longest), randomize
        self._options = {name: each.default for name, each in _world_options().items()} | options
        lists = [_listed(self._options[name]) for name in DRAWN]
        if not 1 <= math.prod(map(len, lists)) <= MAX_WORLDS:
            raise InputError(f"layout and clutter must give from 1 to {MAX_WORLDS} worlds between them")
        self._choices = list(itertools.product(*lists))
        self._made: dict[int, Stage] = {}

    def __getitem__(self, index: int) -> Stage:
        if index not in self._made:
            self._made[index] = self._make(dict(zip(DRAWN, self._choices[index], strict=True)))
        return self._made[index]

    def draw(self, rng: np.random.Generator) -> tuple[Stage, World]:
        """Draw an episode's stage from `rng`, and its world with a new start, goal and dynamic obstacles."""
        stage = self[int(rng.integers(len(self._choices)))]
        assert stage.routes is not None
        movers = self._options["movers"], self._options["mover_speed"]
        return stage, stage.routes.draw(rng, self._lengths, *movers)

    def close(self) -> None:
        """Disconnect every PyBullet client."""
        for stage in self._made.values():
            stage.physics.close()

    def _make(self, chosen: dict[str, Any]) -> Stage:
        (sensors, vehicle, body_drag), options = self._rig, self._options | chosen
        world = self._source if isinstance(self._source, World) else load_world(self._source, **options)
        routes = None
        if self.randomize:  # the movers that were just laid out cross a route that will not be flown
            world = replace(world, movers=world.movers[: len(world.movers) - options["movers"]])
            routes = Routes(world, options["clearance"])
        physics = Physics(world.vertices, world.faces, vehicle, world.start, body_drag, world.field.tree)
        return Stage(world, physics, sensors, routes)


def _world_options() -> dict[str, inspect.Parameter]:
    return dict(list(inspect.signature(load_world).parameters.items())[1:])


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _listed(value: Any) -> Any:
    return value if _is_list(value) else [value]


def _check(world: str | Path | World, options: dict[str, Any], randomize: bool) -> None:
    if isinstance(world, World) and options:
        raise InputError(f"a World is used as it is, so these options do not apply: {', '.join(options)}")
    for name in options.keys() - _world_options():
        raise unknown_name("world option", name, _world_options())
    if not isinstance(randomize, bool | np.bool_):
        raise InputError(f"randomize must be True or False, not {randomize!r}")
    for name, value in options.items():
        if name in DRAWN and _is_list(value) and not randomize:
            raise InputError(f"a list for {name} needs randomize=True")
        if name in ("goal", "via") and value is not None and randomize:
            raise InputError(f"randomize=True draws the route, so {name} does not apply")
