"""The OREN mapper: a tree of surfels, and one of two models that turn it into distances."""

import dataclasses
import inspect
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_point, as_points
from simharness.core.field import NativeField
from simharness.core.handle import FieldHandle
from simharness.core.registry import unknown_name
from simharness.core.scan import Scan
from simharness.mappers.base import Mapper, require_scan
from simharness.mappers.oren.config import ONLINE_ONLY, PAPER_RECIPE, RELEASED_DEFAULTS, RETIRED, OrenConfig
from simharness.mappers.oren.integer_map import IntegerMap
from simharness.mappers.oren.octree import from_arrays, to_arrays
from simharness.mappers.oren.online.model import OnlineModel
from simharness.mappers.oren.seeded.decoder import read_decoder
from simharness.mappers.oren.seeded.model import SeededModel
from simharness.mappers.oren.surface import Surface
from simharness.mappers.storage import write_map


class Oren(Mapper, NativeField):
    """Takes the options of `OrenConfig`. Queries from another thread wait for `integrate`."""

    recipe: ClassVar[dict[str, Any]] = {}

    def __init__(self, *, seed: int = 0, **options: Any) -> None:
        known = [option.name for option in dataclasses.fields(OrenConfig)]
        for name in options.keys() - known:
            raise unknown_name("OREN option", name, known)
        config, usual = OrenConfig(**{**self.recipe, **options}), OrenConfig(**self.recipe)
        if retired := _changed(RETIRED, config, usual):
            _warn_once(retired, "training always follows the paper in this respect")
        if config.seeded and (
            idle := _changed(ONLINE_ONLY, config, OrenConfig(), OrenConfig(**RELEASED_DEFAULTS))
        ):
            _warn_once(idle, "OREN is trained in flight only with mapper.seeded=false")
        self._build(config, seed)

    def _build(self, config: OrenConfig, seed: int) -> None:
        self.config, self.surface = config, Surface(config)
        self.model: SeededModel | OnlineModel | IntegerMap
        if config.seeded:
            self.model = SeededModel(config, self.surface, read_decoder(config.decoder))
        else:
            self.model = OnlineModel(config, self.surface, np.random.default_rng(seed))
        self._lock = threading.RLock()

    @contextmanager
    def _whole(self) -> Iterator[None]:
        """Holds the lock. Compiled code must not meet a frame that was left half done."""
        with self._lock:
            if self.surface.is_torn and not isinstance(self.model, IntegerMap):
                self.model.mend()
                self.surface.is_torn = False
            yield

    def integrate(self, scan: Scan) -> None:
        require_scan(scan)
        with self._lock:
            if isinstance(self.model, IntegerMap):
                self.model, self.surface.is_torn = self.model.converted(), True
            with self._whole():
                self.model.integrate(scan)
                self.surface.is_torn = False

    def _native(self) -> tuple[int, Array]:
        return self.model.native()

    @contextmanager
    def compiled(self, resolution: float = 0.1) -> Iterator[FieldHandle]:
        with self._whole(), super().compiled(resolution) as handle:
            yield handle

    def gradient(self, points: ArrayLike) -> Array:
        with self._whole():
            return self.model.gradient(as_points(points))

    @property
    def extent(self) -> Array | None:
        with self._whole():
            return self.surface.extent

    @property
    def memory_bytes(self) -> int:
        return self.surface.memory_bytes + self.model.memory_bytes

    def save(self, path: str | Path) -> None:
        with self._whole():
            options = dataclasses.asdict(self.config) | {"device": "cpu", "decoder": None}
            settings = {
                "options": options,
                "anchor": self.surface.anchor.tolist(),
                "frames": self.surface.frames,
            }
            arrays = to_arrays(self.surface.tree) | self.model.to_arrays()
            write_map(path, self.model.kind, settings, arrays, compress=False)  # deflating takes seconds


def restore(settings: dict[str, Any], arrays: dict[str, Array]) -> Oren:
    """A map of either model."""
    mapper = _with_surface(settings, arrays, has_shapes=True)
    assert not isinstance(mapper.model, IntegerMap)
    mapper.model.adopt(arrays)
    return mapper


def restore_integers(settings: dict[str, Any], arrays: dict[str, Array]) -> Oren:
    if settings["options"]["dense_adam"]:  # only the published recipe had it
        settings["options"] |= {name: PAPER_RECIPE[name] for name in ("start", "targets", "max_shortfall")}
    mapper = _with_surface(settings, arrays, has_shapes=False)
    mapper.model = IntegerMap(mapper.config, mapper.surface, arrays)
    return mapper


def _with_surface(settings: dict[str, Any], arrays: dict[str, Array], has_shapes: bool) -> Oren:
    mapper = Oren.__new__(Oren)  # options from a file draw no warnings
    mapper._build(OrenConfig(**settings["options"] | {"decoder": None}), 0)  # nor name another file to read
    surface = mapper.surface
    surface.anchor, surface.frames = as_point(settings["anchor"], name="anchor"), int(settings["frames"])
    surface.tree = from_arrays(arrays, has_shapes)
    return mapper


class OrenPaper(Oren):
    """The published recipe."""

    recipe = PAPER_RECIPE

    def __init__(self, *, seed: int = 0, **options: Any) -> None:
        super().__init__(seed=seed, **options)


def _changed(options: tuple[str, ...], config: OrenConfig, *usual: OrenConfig) -> tuple[str, ...]:
    return tuple(
        name for name in options if all(getattr(config, name) != getattr(each, name) for each in usual)
    )


@cache
def _warn_once(options: tuple[str, ...], cause: str) -> None:
    logging.getLogger(__name__).warning(f"mapper.{', mapper.'.join(options)}: no effect, as {cause}.")


def _publish_options(mapper: type[Oren]) -> None:
    """Show the options and the recipe's defaults in the signature, for `help` and for the runner."""
    parameters = list(inspect.signature(mapper.__init__).parameters.values())[:2]
    for name, option in inspect.signature(OrenConfig).parameters.items():
        parameters.append(
            option.replace(kind=option.KEYWORD_ONLY, default=mapper.recipe.get(name, option.default))
        )
    mapper.__init__.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]


_publish_options(Oren)
_publish_options(OrenPaper)
