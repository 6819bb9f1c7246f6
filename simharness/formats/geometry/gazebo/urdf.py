"""URDF, with every joint at zero."""

from collections import defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.geometry.gazebo.bodies import Body, Child, link_body
from simharness.formats.geometry.gazebo.values import urdf_origin
from simharness.formats.xml_tree import fault


def robot_body(robot: Element, file: Path) -> Body:
    links = link_poses(robot)
    return Body(
        [Child(link.get("name", ""), pose, link_body(link, file, urdf_origin)) for link, pose in links]
    )


def link_poses(robot: Element) -> list[tuple[Element, Array]]:
    """Each link, and its pose in the root's frame."""
    links: dict[str, Element] = {}
    for link in robot.iterfind("link"):
        if links.setdefault(link.get("name", ""), link) is not link:
            raise fault(link, "has the name of another link")
    joints, roots = defaultdict(list), dict.fromkeys(links)
    for joint in robot.iterfind("joint"):
        parent, child = (_end(joint, tag, links) for tag in ("parent", "child"))
        if child not in roots:
            raise fault(joint, f"gives the link {child[:80]!r} a second parent")
        del roots[child]
        joints[parent].append((child, urdf_origin(joint)))

    poses = [(name, np.eye(4)) for name in roots]
    for name, pose in poses:  # the list grows as the tree is walked
        poses += [(child, pose @ origin) for child, origin in joints[name]]
    if len(poses) < len(links):
        raise fault(robot, "has joints that form a loop")
    return [(links[name], pose) for name, pose in poses]


def _end(joint: Element, tag: str, links: dict[str, Element]) -> str:
    end = joint.find(tag)
    name = "" if end is None else end.get("link", "")
    if name not in links:
        raise fault(joint, f"has the {tag} {name[:80]!r}, which is not a link")
    return name
