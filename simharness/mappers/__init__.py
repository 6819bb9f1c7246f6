"""Mappers turn scans into a distance field.

`create` makes one by name, `register` adds your own, and `load_map` opens a saved one. OREN is in `oren/`.
The baselines are `octomap/`, `liboctomap.py`, `tsdf/`, `open3d_tsdf.py`, `nearest/` and `truth/`.
"""

from simharness.mappers.base import Mapper
from simharness.mappers.catalogue import create, names, register
from simharness.mappers.check import check_mapper
from simharness.mappers.differentiable import as_torch
from simharness.mappers.loading import load_map, load_seen

__all__ = ["Mapper", "as_torch", "check_mapper", "create", "load_map", "load_seen", "names", "register"]
