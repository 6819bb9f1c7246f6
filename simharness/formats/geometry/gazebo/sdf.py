"""SDFormat's worlds, models and includes, as a tree of bodies."""

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.errors import InputError
from simharness.formats.files import blame, check_file, first_file
from simharness.formats.geometry.gazebo.bodies import Body, Child, link_body
from simharness.formats.geometry.gazebo.frames import Frame, Scope, stated_frame
from simharness.formats.geometry.gazebo.resources import Resources, local_name
from simharness.formats.geometry.gazebo.urdf import robot_body
from simharness.formats.geometry.gazebo.values import flag, word
from simharness.formats.limits import MAX_INSTANCES, MAX_MODEL_DEPTH, MAX_SCENE_BYTES, check_count
from simharness.formats.text import read_text
from simharness.formats.xml_tree import fault, parse_xml

# Gazebo ships these two, and nearly every world includes them.
_STOCK = {
    "sun": "<model/>",
    "ground_plane": """<model name="ground_plane"><link name="link"><collision>
        <geometry><plane><size>100 100</size></plane></geometry></collision></link></model>""",
}


class Model(NamedTuple):
    element: Element
    body: Body
    scope: Scope
    height: int = 1
    """The levels of models in it, with itself."""


class Documents:
    """A scene's files, each read once."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self.actors = self._bytes = 0
        self._included: dict[Path, Model | None] = {}  # None while it is being read
        self._found: dict[tuple[str, Path], Path | None] = {}

    def parse(self, path: Path) -> Element:
        check_file(path)
        self._bytes += path.stat().st_size
        check_count(self._bytes, MAX_SCENE_BYTES, "bytes of XML")
        root = parse_xml(read_text(path))
        for element in root.iter():
            if element.tag.startswith("xacro:"):
                raise fault(element, "is a macro: expand the file with xacro first")
        return root

    def model(self, element: Element, file: Path, depth: int = 0) -> Model:
        """A <model>, a <world>, a <robot>, or the <sdf> around models."""
        check_count(depth, MAX_MODEL_DEPTH, "levels of nested models", "flatten them")
        check_count(len(element), MAX_INSTANCES, "parts of one model or world")
        scope = Scope("__model__" if element.tag == "model" else "world")
        if element.tag == "robot":
            body = robot_body(element, file)
            scope.frames = {link.name: Frame(element, link.pose, "") for link in body.children}
            return Model(element, body, scope)
        members: list[tuple[str, Frame, Model | Element]] = []
        for part in element:
            name = part.get("name", "")
            if part.tag in ("joint", "frame"):  # old files name a joint as they name its link, which wins
                base = word(part, "child" if part.tag == "joint" else "attached_to")
                scope.frames.setdefault(name, stated_frame(part, base))
            elif part.tag == "link":
                scope.frames[name] = stated_frame(part)
                members.append((name, scope.frames[name], part))
            elif part.tag in ("model", "include"):
                members.append(self._nest(part, scope, file, depth))
            elif part.tag == "population":
                raise fault(part, "is not supported: save the world from Gazebo, which lists each model")
            self.actors += part.tag == "actor"
        children = [
            Child(
                name, scope.pose(frame), of.body if isinstance(of, Model) else _link(of, frame, scope, file)
            )
            for name, frame, of in members
        ]
        height = 1 + max((of.height for _, _, of in members if isinstance(of, Model)), default=0)
        check_count(height - 1, MAX_MODEL_DEPTH, "levels of nested models", "flatten them")
        return Model(element, Body(children), scope, height)

    def _nest(self, part: Element, scope: Scope, file: Path, depth: int) -> tuple[str, Frame, Model]:
        """Add a <model> or <include> to `scope`. What an <include> states overrides the model's own."""
        model = self.model(part, file, depth + 1) if part.tag == "model" else self._include(part, file, depth)
        name, anchor = (word(part, key) or model.element.get(key, "") for key in ("name", "placement_frame"))
        frame = stated_frame(model.element if part.find("pose") is None else part)
        if anchor:
            frame = frame._replace(pose=frame.pose @ np.linalg.inv(model.scope.find(anchor, part)))
        scope.frames[name], scope.nested[name] = frame, model.scope
        if flag(part, "merge"):
            scope.merge(name, model.scope)
        return name, frame, model

    def _include(self, include: Element, file: Path, depth: int) -> Model:
        if not (uri := word(include, "uri")):
            raise fault(include, "needs a <uri>")
        if any(part.tag.endswith(":params") for part in include):
            raise fault(include, "changes its model with <experimental:params>, which is not supported")
        if (uri, file) not in self._found:
            files = (self._model_file(path) for path in self.resources.candidates(uri, file))
            self._found[uri, file] = next(filter(None, files), None)
        if (path := self._found[uri, file]) is None:
            stock = _STOCK.get(local_name(uri).strip("/").lower().replace(" ", "_"))
            if stock is None:
                self.resources.missing[uri] = None
            return self.model(parse_xml(stock or "<model/>"), file)
        key = path.resolve()
        if key not in self._included:
            self._included[key] = None
            with blame(path):
                self._included[key] = self.model(self._only_model(self.parse(path)), path, depth + 1)
        if (model := self._included[key]) is None:
            raise fault(include, f"of {uri[:200]} is a loop: that model includes itself")
        return model

    def _only_model(self, root: Element) -> Element:
        models = [root] if root.tag == "robot" else root.findall("model")
        if not models and (root.find("light") is not None or root.find("actor") is not None):
            self.actors += len(root.findall("actor"))
            return Element("model")
        if len(models) != 1:
            raise InputError(f"it is included, so it must hold one <model>, not {len(models)}")
        return models[0]

    def _model_file(self, path: Path) -> Path | None:
        """`path` itself, or in a model's folder the newest version that model.config lists."""
        if not path.is_dir():
            return path
        if (config := first_file([path], ["model.config"])) is None:
            return first_file([path], ["model.sdf", "model.urdf"])
        with blame(config):
            listed = self.parse(config).findall("sdf")
        if not listed:
            return first_file([path], ["model.sdf", "model.urdf"])
        newest = max(
            listed, key=lambda sdf: [int(n) for n in re.findall("[0-9]{1,9}", sdf.get("version", ""))]
        )
        return path / (newest.text or "").strip()


def _link(link: Element, frame: Frame, scope: Scope, file: Path) -> Body:
    def pose_of(collision: Element) -> np.ndarray:
        own = stated_frame(collision)
        return np.linalg.inv(scope.pose(frame)) @ scope.pose(own) if own.relative_to else own.pose

    return link_body(link, file, pose_of)
