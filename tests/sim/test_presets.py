"""The manual gives the values of field conditions and their sources, so the code must hold those values."""

import re
from pathlib import Path

import numpy as np

from simharness.sim.config import Disturbances, SensorConfig
from simharness.sim.presets import SENSORS, under

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "conditions.md").read_text("utf-8") + (DOCS / "simulator.md").read_text("utf-8")


def row_of(name):
    return re.search(rf"^\| `{name}` \|(.*)\|$", MANUAL, re.M)[1]


def test_the_field_switches_on_what_the_manual_lists_and_nothing_else():
    listed = re.findall(r"^\| `disturbances\.(\w+)` \| ([\d.]+)", MANUAL, re.M)
    sensor, disturbances = under("field", SensorConfig(), Disturbances())
    assert disturbances == Disturbances(**{key: float(value) for key, value in listed})
    assert sensor.latency_s == float(row_of(r"sensor\.latency_s").split("|")[0])


def test_the_d435_has_its_makers_field():
    camera = SENSORS["d435"]
    vertical = 2 * np.degrees(
        np.arctan(np.tan(np.radians(camera.fov_deg / 2)) * camera.height / camera.width)
    )
    assert (camera.fov_deg, round(vertical)) == (87, 58)
