"""Seeded generators of the reference worlds. Each module has `build(shapes, rng)`."""

import importlib

import numpy as np

from simharness.core.arrays import Array
from simharness.worlds.generators.shapes import More, Shapes

NAMES = ("forest", "garage", "industrial", "warehouse")


def generate(name: str, layout: int) -> tuple[Array, Array]:
    """Vertices (V, 3) and triangles (F, 3). Layout 0 is what was frozen into `assets/worlds`."""
    return build(name, layout)[0].mesh()


def build(name: str, layout: int) -> tuple[Shapes, More]:
    shapes = Shapes()
    return shapes, importlib.import_module(f"{__name__}.{name}").build(shapes, np.random.default_rng(layout))
