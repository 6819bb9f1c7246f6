"""The manual gives each preset's values and their sources, so the code must hold those values."""

import re
from pathlib import Path

import numpy as np
import pytest

from simharness.sim.config import Disturbances, SensorConfig
from simharness.sim.presets import SENSORS, VEHICLES, under

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "conditions.md").read_text("utf-8") + (DOCS / "simulator.md").read_text("utf-8")


def row_of(name):
    return re.search(rf"^\| `{name}` \|(.*)\|$", MANUAL, re.M)[1]


def test_the_field_switches_on_what_the_manual_lists_and_nothing_else():
    listed = re.findall(r"^\| `disturbances\.(\w+)` \| ([\d.]+)", MANUAL, re.M)
    sensor, disturbances = under("field", SensorConfig(), Disturbances())
    assert disturbances == Disturbances(**{key: float(value) for key, value in listed})
    assert sensor.latency_s == float(row_of(r"sensor\.latency_s").split("|")[0])


@pytest.mark.parametrize("name", ["depth_noisy", "d435", "mid360"])
def test_a_sensor_has_the_faults_that_the_manual_lists(name):
    listed = re.findall(r"`(\w+)=([\w.]+)`", row_of(name))
    assert listed and all(getattr(SENSORS[name], k) == (v == "true" or float(v)) for k, v in listed)


@pytest.mark.parametrize("name", ["crazyflie", "hummingbird", "racer"])
def test_a_vehicle_has_the_values_that_the_manual_lists(name):
    it = VEHICLES[name]
    values = it.mass, it.arm, *np.multiply(it.inertia, 1e3), it.thrust_to_weight, it.motor_lag_s, it.drag
    listed = [float(value) for value in re.findall(r"[\d.]+", row_of(name))]
    assert listed == pytest.approx([*values, it.torque_per_thrust, it.radius])


def test_the_d435_has_its_makers_field():
    camera = SENSORS["d435"]
    vertical = 2 * np.degrees(
        np.arctan(np.tan(np.radians(camera.fov_deg / 2)) * camera.height / camera.width)
    )
    assert (camera.fov_deg, round(vertical)) == (87, 58)
