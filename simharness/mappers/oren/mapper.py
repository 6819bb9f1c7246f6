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
from simharness.mappers.oren.archive import from_arrays, to_arrays
from simharness.mappers.oren.config import ONLINE_ONLY, PAPER_RECIPE, OrenConfig
from simharness.mappers.oren.online.model import OnlineModel
from simharness.mappers.oren.seeded.model import SeededModel
from simharness.mappers.oren.seeded.upgrade import assume_shapes
from simharness.mappers.oren.seeded.weights import read_decoder
from simharness.mappers.oren.surface import Surface
from simharness.mappers.storage import write_map


class Oren(Mapper, NativeField):
    """Takes the options of `OrenConfig`. Queries from another thread wait for `integrate`."""

    recipe: ClassVar[dict[str, Any]] = {}

    def __init__(self, *, seed: int = 0, **options: Any) -> None:
        known = [option.name for option in dataclasses.fields(OrenConfig)]
        for name in options.keys() - known:
            raise unknown_name("OREN option", name, known)
        self.config = config = OrenConfig(**{**self.recipe, **options})
        self.surface = Surface(config)
        self.model: SeededModel | OnlineModel
        if config.seeded:
            self.model = SeededModel(config, self.surface, read_decoder(config.decoder))
            usual = OrenConfig()
            if idle := tuple(name for name in ONLINE_ONLY if getattr(config, name) != getattr(usual, name)):
                _warn_of_idle(idle)
        else:
            self.model = OnlineModel(config, self.surface, np.random.default_rng(seed))
        self._lock = threading.RLock()

    @contextmanager
    def _whole(self) -> Iterator[None]:
        """Holds the lock. Compiled code must not meet a frame that was left half done."""
        with self._lock:
            if self.surface.is_torn:
                self.model.mend()
                self.surface.is_torn = False
            yield

    def integrate(self, scan: Scan) -> None:
        require_scan(scan)
        with self._lock:
            if self.config.seeded and isinstance(self.model, OnlineModel):  # as opened from a file
                assume_shapes(self.surface.tree)
                model = SeededModel(self.config, self.surface, read_decoder(None))
                self.surface.is_torn, self.model = True, model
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
    """A map of stored vertices gives the same distances. If they were seeded, its next frame reseeds them."""
    mapper = _with_surface(settings, arrays, has_shapes=False)
    mapper.model = OnlineModel(mapper.config, mapper.surface, np.random.default_rng(0))
    mapper.model.adopt(arrays)
    return mapper


def restore_seeded(settings: dict[str, Any], arrays: dict[str, Array]) -> Oren:
    mapper = _with_surface(settings, arrays, has_shapes=True)
    mapper.model.adopt(arrays)
    return mapper


def _with_surface(settings: dict[str, Any], arrays: dict[str, Array], has_shapes: bool) -> Oren:
    mapper = Oren(**settings["options"] | {"decoder": None})  # a file may not name another to be read
    surface = mapper.surface
    surface.anchor, surface.frames = as_point(settings["anchor"], name="anchor"), int(settings["frames"])
    surface.tree = from_arrays(arrays, has_shapes)
    return mapper


class OrenPaper(Oren):
    """The published recipe."""

    recipe = PAPER_RECIPE

    def __init__(self, *, seed: int = 0, **options: Any) -> None:
        super().__init__(seed=seed, **options)
        if self.config.device == "cpu" and not self.config.seeded:
            _warn_of_slowness()


@cache
def _warn_of_slowness() -> None:
    logging.getLogger(__name__).warning(
        "oren_paper is the published recipe, made for a GPU: on a CPU it is slow, far from real time. "
        "Shorten the survey with task.survey_s, or use mapper=oren."
    )


@cache
def _warn_of_idle(options: tuple[str, ...]) -> None:
    logging.getLogger(__name__).warning(
        f"mapper.{', mapper.'.join(options)}: no effect, as OREN is trained in flight only with "
        "mapper.seeded=false."
    )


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
