"""Controllers: thrust and torque from the vehicle's state and a set-point."""

from simharness.controllers.base import Controller, State
from simharness.controllers.catalogue import create, names, register
from simharness.controllers.check import check_controller
from simharness.core.airframe import Airframe

__all__ = ["Airframe", "Controller", "State", "check_controller", "create", "names", "register"]
