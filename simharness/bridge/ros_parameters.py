"""The values of a profile's placeholders, and the ROS parameters that are made from them."""

from collections.abc import Mapping
from typing import Any

from simharness.bridge.placeholders import substituted
from simharness.bridge.profile_file import Profile, flattened, read_mapping
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.navigation.facts import Facts

VARIABLE = "SIMHARNESS_PARAMETERS"
"""The environment variable that gives a launched node the path of the parameters' file."""
INTEGER_LIMIT = 2**31  # ROS 1 sends parameters by XML-RPC


def names_of(facts: Facts, origin: Array) -> dict[str, Any]:
    """Return the value of each placeholder, taken from `facts`.

    Values are in SI units unless their names say otherwise. Positions are relative to `origin`, (3,).
    """
    sensor = facts.sensor
    reals = [
        (facts, "radius clearance v_max a_max a_emergency yaw_rate_max thrust_max delay"),
        (facts.airframe, "mass max_thrust"),
        (sensor, "fov_deg elevation_deg min_range max_range rate_hz latency_s"),
    ]
    names: dict[str, Any] = {key: float(getattr(of, key)) for of, keys in reals for key in keys.split()}
    names |= {key: getattr(sensor, key) for key in ("width", "height", "blank_sky")}
    names |= {"seed": facts.seed % INTEGER_LIMIT, "lands": facts.lands}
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
    """Return the ROS parameters by their full names, with placeholders evaluated from `names`.

    Those of `profile` override those of the user's YAML `file`, so that the run's limits hold. A value that
    ROS cannot take raises `InputError`.
    """
    theirs = flattened(read_mapping(file, "a file of parameters")) if file else {}
    parameters = substituted(theirs | profile.parameters, names)
    for name in (name for name, value in parameters.items() if not _is_parameter(value)):
        raise InputError(
            f"the parameter {name} is {parameters[name]!r:.60}, and ROS takes text, true or false, a real "
            "number, a whole number of 32 bits, or lists of them"
        )
    return parameters


def _is_parameter(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_parameter(entry) for key, entry in value.items())
    if isinstance(value, list):
        return all(map(_is_parameter, value))
    return (
        -INTEGER_LIMIT <= value < INTEGER_LIMIT if isinstance(value, int) else isinstance(value, str | float)
    )


def nested(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return `parameters`, which are keyed by full names such as /node/group/key, as nested dictionaries."""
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
