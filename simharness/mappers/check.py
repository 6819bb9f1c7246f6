"""Shows a mapper a wall whose distances are known, and says what it gets wrong."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.camera import intrinsics_from_fov, pixel_rays
from simharness.core.errors import PluginError
from simharness.core.scan import Scan
from simharness.mappers.base import Mapper, as_mapper
from simharness.mappers.catalogue import create

WALL_X, SENSOR = 7.0, np.array([4.0, -3.0, 1.5])  # away from the origin, so that a forgotten pose shows
LOOKING_ALONG_X = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
TOLERANCE_M = 0.15
FRAMES = 4


def check_mapper(mapper: Any) -> list[str]:
    """Try a mapper on a few small scans whose distances are known, and say what it gets wrong.

    It is queried when empty, and then given a scan with no hits, depth images of a wall, and a point cloud.
    Distances must be right to 0.15 m, and a truncated field is tested only inside its `max_distance`.

    Args:
        mapper: A mapper's name, class or factory, or an empty mapper, which the check then fills.

    Returns:
        A sentence for each problem, or an empty list. An exception from the mapper is reported as a problem.

    Example:
        assert check_mapper("nearest") == []
    """
    try:
        made = _made(mapper)
    except Exception as error:
        return [f"it cannot be created: {error}"]
    steps: dict[str, Callable[[Mapper], Iterator[str]]] = {
        "before any scan": _answers_when_empty,
        "given a scan with no hits": _takes_open_sky,
        "given depth images of a wall": _maps_a_wall,
        "given a point cloud": _takes_a_cloud,
    }
    problems = []
    for when, step in steps.items():
        try:
            problems += [f"{when}, {problem}" for problem in step(made)]
        except PluginError as error:
            problems.append(f"{when}, {error}")
        except Exception as error:
            problems.append(f"{when}, it raised {type(error).__name__}: {error}")
    return problems


def _made(mapper: Any) -> Mapper:
    if isinstance(mapper, str):
        return create(mapper)
    is_factory = isinstance(mapper, type) or (callable(mapper) and not hasattr(mapper, "integrate"))
    return as_mapper(mapper() if is_factory else mapper)


def _view(depth: float, shift: float = 0.0) -> Scan:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = LOOKING_ALONG_X, SENSOR + np.array([0, shift, 0])
    return Scan.from_depth(np.full((120, 160), depth), intrinsics_from_fov(160, 120, 80), pose, 8.0)


def _before_wall(gap: float) -> Array:
    points = SENSOR + np.random.default_rng(0).uniform(-0.4, 0.4, (50, 3))
    points[:, 0] = WALL_X - gap
    return points


def _answers_when_empty(mapper: Mapper) -> Iterator[str]:
    if (mapper.distance(_before_wall(1.0)) <= 0).any():
        yield "it reports obstacles: return a large distance, or infinity, where none is known"


def _takes_open_sky(mapper: Mapper) -> Iterator[str]:
    mapper.integrate(_view(np.inf))
    yield from _answers_when_empty(mapper)


def _maps_a_wall(mapper: Mapper) -> Iterator[str]:
    for frame in range(FRAMES):
        mapper.integrate(_view(WALL_X - SENSOR[0], 0.03 * frame))
    for gap in _in_reach(mapper, 1.0) * np.array([0.0, 0.5, 1.0]):
        found = float(np.median(mapper.distance(_before_wall(gap))))
        if abs(found - gap) > TOLERANCE_M or not mapper.knows(np.array(found)):
            yield _misreading(mapper, gap, found)
            return
    if np.median(mapper.gradient(_before_wall(_in_reach(mapper, 1.0) / 2))[:, 0]) > -0.5:
        yield "its gradient does not point away from the wall"


def _in_reach(mapper: Mapper, gap: float) -> float:
    return min(gap, 0.7 * mapper.max_distance)


def _misreading(mapper: Mapper, gap: float, found: float) -> str:
    if (reach := _hidden_truncation(mapper)) < gap:
        return (
            f"it gives no distance beyond about {reach:.2g} m from the wall: if it is truncated, "
            "set its attribute max_distance to that reach, or planners will take the rest for open space"
        )
    answer = f"{found:.2f} m" if mapper.knows(np.array(found)) else "no distance"
    return (
        f"it gives {answer} at {gap:.2g} m from the wall: "
        "distances are in metres, and scan.world_points are the hits in the world frame"
    )


def _hidden_truncation(mapper: Mapper) -> float:
    """How far from the wall, in metres, a field that is right there stops changing; else infinity."""
    gaps = np.linspace(0, 1.5, 76)
    profile = np.array([np.median(mapper.distance(_before_wall(gap))) for gap in gaps])
    varying = gaps[~np.isclose(profile, profile[-1])]
    return varying[-1] if abs(profile[0]) <= TOLERANCE_M and len(varying) else np.inf


def _takes_a_cloud(mapper: Mapper) -> Iterator[str]:
    pose = np.eye(4)
    pose[:3, 3] = SENSOR
    behind = pixel_rays(intrinsics_from_fov(80, 60, 60), 60, 80).reshape(-1, 3) @ LOOKING_ALONG_X.T * -2
    for _ in range(FRAMES):
        mapper.integrate(Scan.from_points(behind, pose))
    gap = min(_in_reach(mapper, 0.5), 0.7 * _hidden_truncation(mapper))
    found = mapper.distance(SENSOR - np.array([2 - gap, 0, 0]))
    if abs(found[0] - gap) > TOLERANCE_M or not mapper.knows(found)[0]:
        yield (
            f"it gives {found[0]:.2f} m at {gap:.2g} m from the cloud; "
            "such a scan has points, and no depth image"
        )
