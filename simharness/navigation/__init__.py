"""Navigators turn scans, a state and a goal into setpoints. They need no simulator, and read no clock."""

from simharness.core.setpoint import Setpoint
from simharness.navigation.catalogue import create, names, register
from simharness.navigation.check import check_navigator
from simharness.navigation.navigator import Navigator

__all__ = ["Navigator", "Setpoint", "check_navigator", "create", "names", "register"]
