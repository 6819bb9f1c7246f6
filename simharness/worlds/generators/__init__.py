"""Seeded generators of the reference worlds. Each module has `build(shapes, rng)`."""

import importlib

import numpy as np

from simharness.core.arrays import Array
from simharness.worlds.generators.shapes import ExtraClutter, Shapes

NAMES = ("forest", "garage", "industrial", "warehouse")
"""The names of the four reference worlds, which `load_world` and `env=` accept."""


def generate(name: str, layout: int) -> tuple[Array, Array]:
    """Return the vertices, (V, 3), and triangles, (F, 3), of the reference world `name`.

    `layout` is the seed. Layout 0 is the mesh that is committed in `assets/worlds`.
    """
    return build(name, layout)[0].mesh()


def build(name: str, layout: int) -> tuple[Shapes, ExtraClutter]:
    """Run the generator `name` with the seed `layout`. Returns its shapes, and how to add more obstacles."""
    shapes = Shapes()
    return shapes, importlib.import_module(f"{__name__}.{name}").build(shapes, np.random.default_rng(layout))
