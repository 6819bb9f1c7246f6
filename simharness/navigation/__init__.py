"""Navigators turn scans, a state and a goal into setpoints. They need no simulator, and read no clock."""

from simharness.core.mission import Waypoint
from simharness.core.setpoint import Setpoint
from simharness.navigation.catalogue import create, names, register
from simharness.navigation.check import check_navigator
from simharness.navigation.facts import Facts, SensorFacts
from simharness.navigation.log import Log
from simharness.navigation.navigator import Navigator

__all__ = [
    "Facts",
    "Log",
    "Navigator",
    "SensorFacts",
    "Setpoint",
    "Waypoint",
    "check_navigator",
    "create",
    "names",
    "register",
]
