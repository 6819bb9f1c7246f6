"""Mappers turn scans into a distance field."""

from simharness.mappers.base import Mapper
from simharness.mappers.catalogue import create, names, register
from simharness.mappers.check import check_mapper
from simharness.mappers.loading import load_map

__all__ = ["Mapper", "check_mapper", "create", "load_map", "names", "register"]
