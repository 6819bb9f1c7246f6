"""URDF, with every joint at zero."""

from collections import defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.geometry.gazebo.bodies import Body, Child, Link
from simharness.formats.geometry.gazebo.values import sdf_pose, urdf_origin
from simharness.formats.xml_tree import fault


def robot_body(robot: Element, file: Path) -> Body:
    """Return the element `robot`, from `file`, as a body with a child for each link.

    As in libsdformat, a <gazebo> pose for the root, or for a link fixed to it, moves the root.
    """
    links = link_poses(robot)
    welded, shift = {link.get("name") for link, _ in links[:1]}, np.eye(4)
    joints = {_end(joint, "child"): joint for joint in robot.iterfind("joint")}
    for name in (link.get("name", "") for link, _ in links):  # parents come first
        if name in joints and joints[name].get("type") == "fixed" and _end(joints[name], "parent") in welded:
            welded.add(name)
    for extension in robot.iterfind("gazebo[@reference][pose]"):
        shift = sdf_pose(extension.find("pose")) if extension.get("reference") in welded else shift
    children = [
        Child(link.get("name", ""), shift @ pose, Body(link=Link(link, file, urdf_origin)))
        for link, pose in links
    ]
    return Body(children, plugins=tuple(robot.iterfind("gazebo/plugin")))


def frame_links(robot: Element) -> dict[str, str]:
    """Map each joint and link of `robot`, which are frames in SDFormat, to the link at which it lies."""
    joints = {joint.get("name", ""): _end(joint, "child") for joint in robot.iterfind("joint")}
    return joints | {link.get("name", ""): link.get("name", "") for link in robot.iterfind("link")}


def link_poses(robot: Element) -> list[tuple[Element, Array]]:
    """Return each link of `robot` with its 4×4 pose in the root's frame, parents first.

    Links and joints that do not form a tree raise `InputError`.
    """
    links: dict[str, Element] = {}
    for link in robot.iterfind("link"):
        if links.setdefault(link.get("name", ""), link) is not link:
            raise fault(link, "has the name of another link")
    joints, roots = defaultdict(list), dict.fromkeys(links)
    for joint in robot.iterfind("joint"):
        parent, child = _end(joint, "parent"), _end(joint, "child")
        for tag, name in (("parent", parent), ("child", child)):
            if name not in links:
                raise fault(joint, f"has the {tag} {name[:80]!r}, which is not a link")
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


def _end(joint: Element, tag: str) -> str:
    end = joint.find(tag)
    return "" if end is None else end.get("link", "")
