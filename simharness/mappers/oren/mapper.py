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
    """The `oren` mapper: our variant of OREN, an octree prior with a neural residual.

    The map needs no bounds, and reaches 200,000 leaves from its first scan. Queries from another thread wait
    for `integrate` to finish.

    Args:
        seed: Seeds the online model's initial weights and its choice of rays. The seeded model uses no random
            numbers.
        **options: Any fields of `OrenConfig`.

    Raises:
        InputError: If an option is unknown or invalid.
    """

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
    def _consistent(self) -> Iterator[None]:
        """Hold the lock, and first repair any interrupted frame, which compiled code must never meet."""
        with self._lock:
            if self.surface.is_inconsistent and not isinstance(self.model, IntegerMap):
                self.model.repair()
                self.surface.is_inconsistent = False
            yield

    def integrate(self, scan: Scan) -> None:
        """Add `scan` to the map. Raises InputError if it is not a `Scan`, or is too far from the first."""
        require_scan(scan)
        with self._lock:
            if isinstance(self.model, IntegerMap):
                self.model, self.surface.is_inconsistent = self.model.converted(), True
            with self._consistent():
                self.model.integrate(scan)
                self.surface.is_inconsistent = False

    def _native(self) -> tuple[int, Array]:
        return self.model.native()

    @contextmanager
    def compiled(self, resolution: float = 0.1) -> Iterator[FieldHandle]:
        """The field for compiled code, under the map's lock. Nothing is sampled: `resolution` is unused."""
        with self._consistent(), super().compiled(resolution) as handle:
            yield handle

    def gradient(self, points: ArrayLike) -> Array:
        """The distance's gradient, (N, 3), at `points`, (N, 3) in metres in the world frame."""
        with self._consistent():
            return self.model.gradient(as_points(points))

    @property
    def extent(self) -> Array | None:
        """A box around the surfels, as two corners (2, 3) in metres; None until surface has been seen."""
        with self._consistent():
            return self.surface.extent

    @property
    def memory_bytes(self) -> int:
        """The bytes that the octree and the model take, unused capacity included."""
        return self.surface.memory_bytes + self.model.memory_bytes

    def save(self, path: str | Path) -> None:
        """Write the map to `path`, with its decoder, as a file that `load_map` opens."""
        with self._consistent():
            options = dataclasses.asdict(self.config) | {"device": "cpu", "decoder": None}
            settings = {
                "options": options,
                "anchor": self.surface.anchor.tolist(),
                "frames": self.surface.frames,
            }
            arrays = to_arrays(self.surface.tree) | self.model.to_arrays()
            write_map(path, self.model.kind, settings, arrays, compress=False)  # deflating takes seconds


def restore(settings: dict[str, Any], arrays: dict[str, Array]) -> Oren:
    """Rebuild a map of either model from a file's `settings` and `arrays`. Raises ValueError if invalid."""
    mapper = _with_surface(settings, arrays, has_shapes=True)
    assert not isinstance(mapper.model, IntegerMap)
    mapper.model.load_arrays(arrays)
    return mapper


def restore_integers(settings: dict[str, Any], arrays: dict[str, Array]) -> Oren:
    """As `restore`, for the `settings` and `arrays` of a file of kind `oren`, whose vertices are integers."""
    if settings["options"]["dense_adam"]:  # only the published recipe had it
        settings["options"] |= {name: PAPER_RECIPE[name] for name in ("start", "targets", "max_shortfall")}
    mapper = _with_surface(settings, arrays, has_shapes=False)
    mapper.model = IntegerMap(mapper.config, mapper.surface, arrays)
    return mapper


def _with_surface(settings: dict[str, Any], arrays: dict[str, Array], has_shapes: bool) -> Oren:
    mapper = Oren.__new__(Oren)  # options from a file draw no warnings
    mapper._build(OrenConfig(**settings["options"] | {"decoder": None}), 0)  # and read no other file
    surface = mapper.surface
    surface.anchor, surface.frames = as_point(settings["anchor"], name="anchor"), int(settings["frames"])
    surface.tree = from_arrays(arrays, has_shapes)
    return mapper


class OrenPaper(Oren):
    """The `oren_paper` mapper: OREN as published, with vertices that start at zero and are trained in flight.

    Args:
        seed: Seeds the decoders' initial weights and the choice of rays.
        **options: Any fields of `OrenConfig`. Those in `PAPER_RECIPE` take their defaults from there.

    Raises:
        InputError: If an option is unknown or invalid.
    """

    recipe = PAPER_RECIPE

    def __init__(self, *, seed: int = 0, **options: Any) -> None:
        super().__init__(seed=seed, **options)


def _changed(options: tuple[str, ...], config: OrenConfig, *usual: OrenConfig) -> tuple[str, ...]:
    """Those of `options` whose value in `config` differs from that in every one of `usual`."""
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
