"""SDFormat's named frames: where each link, joint, frame and nested model lies in the model that holds it."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.geometry.gazebo.values import sdf_pose, word
from simharness.formats.xml_tree import fault


class Frame(NamedTuple):
    """A named frame: the element that defines it, and its 4×4 pose in another frame."""

    element: Element
    pose: Array
    relative_to: str
    """The name of the frame that `pose` is in; empty for the model's own."""


def stated_frame(element: Element, default: str = "") -> Frame:
    """Return the frame that the <pose> within `element` states, relative to `default` if it names no other.

    `Documents` has already removed any `frame` attribute that the file's version would ignore.
    """
    pose = element.find("pose")
    base = "" if pose is None else word(pose, "relative_to") or word(pose, "frame")
    return Frame(element, sdf_pose(pose), base or default)


class Scope:
    """The frames of one model or world, whose own frame is called `own_name`.

    `nested::frame` reaches into a nested model.
    """

    def __init__(self, own_name: str = "__model__") -> None:
        self.frames: dict[str, Frame] = {}
        self.nested: dict[str, Scope] = {}
        self._poses = {"": np.eye(4), own_name: np.eye(4)}

    def merge(self, name: str, other: "Scope") -> None:
        """Let the frames in `other`, the scope of the nested model `name`, be found without its prefix."""
        for key, frame in other.frames.items():
            self.frames.setdefault(key, Frame(frame.element, np.eye(4), f"{name}::{key}"))
        self.nested = other.nested | self.nested

    def pose(self, frame: Frame) -> Array:
        """Return the 4×4 pose of `frame` in the model."""
        return self.find(frame.relative_to, frame.element) @ frame.pose

    def find(self, name: str, asker: Element) -> Array:
        """Return the 4×4 pose in the model of the frame `name`, which the element `asker` refers to.

        An unknown frame, or a cycle of frames, raises `InputError`.
        """
        chain: dict[str, Array] = {}
        while name not in self._poses:
            if name in chain:
                raise fault(asker, f"is placed relative to {name[:80]!r}, which leads back to itself")
            model, scoped, inner = name.partition("::")
            if name in self.frames:
                frame = self.frames[name]
                asker, chain[name], name = frame.element, frame.pose, frame.relative_to
            elif scoped and model in self.nested:
                chain[name], name = self.nested[model].find(inner, asker), model
            else:
                raise fault(asker, f"refers to the frame {name[:80]!r}, which is not in its model or world")
        pose = self._poses[name]
        for name, step in reversed(chain.items()):
            pose = self._poses[name] = pose @ step
        return pose
