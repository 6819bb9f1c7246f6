"""An actor's script, as the track of an upright capsule."""

from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.geometry.gazebo.values import flag, numbers, sdf_pose, sizes
from simharness.formats.geometry.shape import Track

PERSON_RADIUS_M, PERSON_HEIGHT_M = 0.3, 1.8
HIP_M = 1.0  # gz-sim places the usual skins by the hip, and Gazebo Classic by the feet
FOR_EVER_S = 1e9


def actor_track(actor: Element, pose: Array, points: Array, is_classic: bool) -> Track | None:
    """Return the track of an actor's script, or None if it has no waypoints.

    Args:
        actor: The <actor> element.
        pose: Its 4×4 pose in the world. gz-sim's waypoints are relative to it, and Classic's replace it.
        points: The vertices of its links, (N, 3) in its own frame. Without any it is a person.
        is_classic: Whether the world is one for Gazebo Classic.
    """
    if (script := actor.find("script")) is None or script.find("trajectory/waypoint") is None:
        return None
    times, places = _waypoints(script)
    places = places if is_classic else places @ pose[:3, :3].T + pose[:3, 3]
    if len(points) and actor.find("skin") is None:
        low, high = points[:, 2].min(), points[:, 2].max()
        radius = max(np.linalg.norm(points[:, :2], axis=1).max(), 0.01)  # whichever way it faces
    else:
        scale = sizes(next(actor.iterfind("skin"), Element("skin")), "scale", 1, "1")[0]
        lowest = places[:, 2].min() / (scale or 1)
        is_by_hip = lowest >= 0.7 and (lowest <= 1.4 or not is_classic)
        low, radius = -HIP_M * scale * is_by_hip, PERSON_RADIUS_M * scale
        high = low + PERSON_HEIGHT_M * scale
    centres = places + np.array([0, 0, (low + high) / 2])
    return Track(times, centres, float(radius), float(max(high - low - 2 * radius, 0)))


def _waypoints(script: Element) -> tuple[Array, Array]:
    """Rising times from 0, (K,), and places, (K, 3). Trajectories follow in the order of their ids."""
    times, places = [0.0, float(sizes(script, "delay_start", 1, "0")[0])], []
    for trajectory in sorted(script.iterfind("trajectory"), key=lambda each: numbers(each, "id", 1, "0")[0]):
        began = times[-1]
        for waypoint in sorted(
            trajectory.iterfind("waypoint"), key=lambda each: sizes(each, "time", 1, "0")[0]
        ):
            times.append(began + sizes(waypoint, "time", 1, "0")[0])
            places.append(sdf_pose(waypoint.find("pose"))[:3, 3])
    places = [places[0], places[0], *places]
    if not flag(script, "auto_start", True):
        return np.zeros(1), np.array(places[:1])
    if not flag(script, "loop", True):
        times, places = [*times, times[-1] + FOR_EVER_S], [*places, places[-1]]
    return np.array(times), np.array(places)
