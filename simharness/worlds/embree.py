"""Embree, which casts the rays of surveys, the LiDAR and plan views. Some platforms have no build of it."""

from types import ModuleType
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError


def import_embree() -> tuple[ModuleType, ModuleType]:
    """Import embreex's modules for meshes and scenes, or raise InputError if it is not installed."""
    try:
        from embreex import mesh_construction, rtcore_scene
    except ImportError as error:
        raise InputError(
            f"a simulated run needs embreex ({error}), which has no wheel for Linux on ARM. "
            "The mappers, planners and navigators work without it: see docs/install.md"
        ) from error
    return mesh_construction, rtcore_scene


def embree_scene(vertices: Array, faces: Array, robust: bool = False) -> Any:
    """Build an Embree scene of `vertices` and `faces`. `robust` selects Embree's robust intersection mode.

    Embree works in single precision, so the vertices should lie around the origin.
    """
    meshes, scenes = import_embree()
    scene = scenes.EmbreeScene(robust=robust)
    meshes.TriangleMesh(scene, vertices.astype(np.float32), faces.astype(np.int32))
    return scene
