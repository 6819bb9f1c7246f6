"""The facts under the names that placeholders use, and the parameters that a profile makes of them."""

from collections.abc import Mapping
from typing import Any

from simharness.bridge.placeholders import substituted
from simharness.bridge.profile_file import Profile, flattened, read_mapping
from simharness.core.arrays import Array
from simharness.navigation.facts import Facts

VARIABLE = "SIMHARNESS_PARAMETERS"
"""Tells a launched node where the parameters' file is."""


def names_of(facts: Facts, origin: Array) -> dict[str, Any]:
    """Places are measured from `origin`."""
    sensor = facts.sensor
    names = {
        key: float(getattr(facts, key)) for key in ("radius", "clearance", "v_max", "a_max", "a_emergency")
    }
    names |= {key: getattr(sensor, key) for key in ("width", "height", "fov_deg", "min_range", "max_range")}
    names |= {"rate_hz": float(sensor.rate_hz), "blank_sky": sensor.blank_sky, "seed": facts.seed}
    camera = (
        [0.0] * 4 if sensor.intrinsics is None else sensor.intrinsics[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
    )
    names |= dict(zip(("fx", "fy", "cx", "cy"), camera, strict=True))
    for place, point in {"min": facts.bounds[0], "max": facts.bounds[1], "goal": facts.route[-1]}.items():
        names |= {
            f"{axis}_{place}": value for axis, value in zip("xyz", (point - origin).tolist(), strict=True)
        }
    return names


def parameters_of(profile: Profile, file: str | None, names: Mapping[str, Any]) -> dict[str, Any]:
    """By full name. The profile's go over those of the user's `file`, so that the run's limits hold."""
    theirs = flattened(read_mapping(file, "a file of parameters")) if file else {}
    return substituted(theirs | profile.parameters, names)


def nested(parameters: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for name, value in parameters.items():
        *groups, last = name.strip("/").split("/")
        place = tree
        for group in groups:
            if not isinstance(place.get(group), dict):
                place[group] = {}
            place = place[group]
        place[last] = value
    return tree
