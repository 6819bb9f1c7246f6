"""Mappers turn scans into a distance field."""

from simharness.mappers.base import Mapper
from simharness.mappers.catalogue import create, names, register
from simharness.mappers.check import check_mapper
from simharness.mappers.differentiable import as_torch
from simharness.mappers.loading import load_map, load_seen

__all__ = ["Mapper", "as_torch", "check_mapper", "create", "load_map", "load_seen", "names", "register"]
