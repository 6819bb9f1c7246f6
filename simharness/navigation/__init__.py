"""Navigators turn scans, a state estimate and a goal into setpoints.

They need no simulator and read no clock, so the same classes can fly a robot. `Navigator` maps, plans and
replans. `create` makes it or any other navigator by name, `register` adds your own, and `check_navigator`
tests one in an empty room.
"""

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
