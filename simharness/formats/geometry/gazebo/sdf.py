"""SDFormat's worlds, models and includes, as a tree of bodies."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from simharness.core.errors import InputError
from simharness.formats.files import blame, check_file, first_file
from simharness.formats.geometry.gazebo import macros, population
from simharness.formats.geometry.gazebo.bodies import Body, Child, Link
from simharness.formats.geometry.gazebo.frames import Frame, Scope, stated_frame
from simharness.formats.geometry.gazebo.resources import Resources, local_name
from simharness.formats.geometry.gazebo.urdf import frame_links, robot_body
from simharness.formats.geometry.gazebo.values import XACRO_HINT, flag, word
from simharness.formats.limits import MAX_INSTANCES, MAX_MODEL_DEPTH, MAX_SCENE_BYTES, check_count
from simharness.formats.text import read_text
from simharness.formats.xml_tree import attributes_of, fault, parse_xml

_MERGED = "\0merged "  # no XML can hold this name
# Gazebo ships these two, and nearly every world includes them.
_STOCK = {
    "sun": "<model/>",
    "ground_plane": """<model name="ground_plane"><link name="link"><collision>
        <geometry><plane><size>100 100</size></plane></geometry></collision>
        <visual><geometry><plane><size>100 100</size></plane></geometry></visual></link></model>""",
}
_DEFAULT_SIZES = {
    "box": {"size": "1 1 1"},
    "sphere": {"radius": "1"},
    "cylinder": {"radius": "1", "length": "1"},
    "capsule": {"radius": "0.5", "length": "1"},
    "cone": {"radius": "1", "length": "1"},
    "ellipsoid": {"radii": "1 1 1"},
}


class Model(NamedTuple):
    """A model that has been read: its element, its tree of bodies, and its named frames."""

    element: Element
    body: Body
    scope: Scope
    height: int = 1
    """The levels of models in it, with itself."""


class Documents:
    """The XML files of a scene, which are found through `resources`. Each included file is read once."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self._bytes = 0
        self._included: dict[Path, Model | None] = {}  # None while it is being read
        self._found: dict[tuple[str, Path], Path | None] = {}

    def parse(self, path: Path) -> Element:
        """Return the root element of the file at `path`, with xacro expanded and default sizes filled in."""
        check_file(path)
        self._bytes += path.stat().st_size
        check_count(self._bytes, MAX_SCENE_BYTES, "bytes of XML")
        root = parse_xml(text := read_text(path))
        if path.suffix.lower() == macros.SUFFIX:
            root = parse_xml(macros.expanded(path, text, self.resources))
        for element in root.iter():
            if element.tag.startswith("xacro:"):
                raise fault(element, f"is a macro: {XACRO_HINT}")
        if root.tag == "sdf":
            _apply_specification(root)
        elif root.tag == "robot":  # libsdformat copies this into the model
            whole = [each for each in root.iterfind("gazebo") if "reference" not in each.attrib]
            root.extend([pose for each in whole for pose in each.findall("pose")][-1:])
        return root

    def model(self, element: Element, file: Path, depth: int = 0) -> Model:
        """Read a model and all that it includes.

        Args:
            element: A <model>, an <actor>, a <world>, a <robot>, or the <sdf> around models.
            file: The file that holds it.
            depth: How many models it is nested in.

        Raises:
            InputError: If it is malformed, includes itself or is past the limits.
        """
        check_count(depth, MAX_MODEL_DEPTH, "levels of nested models", "flatten them")
        check_count(len(element), MAX_INSTANCES, "parts of one model or world")
        scope = Scope("world" if element.tag in ("world", "sdf") else "__model__")
        if element.tag == "robot":
            body = robot_body(element, file)
            poses = {link.name: link.pose for link in body.children}
            scope.frames = {
                name: Frame(element, poses[link], "") for name, link in frame_links(element).items()
            }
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
            elif part.tag in ("model", "actor", "include"):
                members.append(self._nest(part, scope, file, depth))
            elif part.tag == "population":
                members += self._populate(part, file, depth)
                check_count(len(members), MAX_INSTANCES, "parts of one model or world")
        children, plugins = [], element.findall("plugin") if element.tag in ("model", "actor") else []
        for name, frame, of in members:
            pose, body = (
                scope.pose(frame),
                of.body if isinstance(of, Model) else _link(of, frame, scope, file),
            )
            if name.startswith(_MERGED):
                children += [child._replace(pose=pose @ child.pose) for child in body.children]
                plugins += body.plugins
            else:
                children.append(Child(name, pose, body))
        height = 1 + max((of.height for _, _, of in members if isinstance(of, Model)), default=0)
        check_count(height - 1, MAX_MODEL_DEPTH, "levels of nested models", "flatten them")
        actor = element if element.tag == "actor" else None
        return Model(element, Body(children, actor=actor, plugins=tuple(plugins)), scope, height)

    def _nest(self, part: Element, scope: Scope, file: Path, depth: int) -> tuple[str, Frame, Model]:
        """Add a <model> or <include> to `scope`. What an <include> states overrides the model's own."""
        model = (
            self._include(part, file, depth) if part.tag == "include" else self.model(part, file, depth + 1)
        )
        if part.tag == "include" and (plugins := part.findall("plugin")):
            model = model._replace(body=replace(model.body, plugins=(*model.body.plugins, *plugins)))
        name, anchor = (word(part, key) or model.element.get(key, "") for key in ("name", "placement_frame"))
        frame = stated_frame(model.element if part.find("pose") is None else part)
        if anchor:
            frame = frame._replace(pose=frame.pose @ np.linalg.inv(model.scope.find(anchor, part)))
        if flag(part, "merge"):  # its own name is then free, and often that of one of its links
            name = f"{_MERGED}{len(scope.nested)}"
            scope.merge(name, model.scope)
        scope.frames[name], scope.nested[name] = frame, model.scope
        return name, frame, model

    def _populate(self, part: Element, file: Path, depth: int) -> list[tuple[str, Frame, Model]]:
        """Each copy takes its position from the population, and is not turned."""
        if (element := part.find("model")) is None:
            raise fault(part, "needs a <model>")
        model, places = self.model(element, file, depth + 1), population.positions(part)
        poses = np.tile(np.eye(4), (len(places), 1, 1))
        poses[:, :3, 3] = places
        name = element.get("name", "")
        return [(f"{name}_clone_{index}", Frame(part, pose, ""), model) for index, pose in enumerate(poses)]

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
                self._included[key] = self.model(self.only_model(self.parse(path)), path, depth + 1)
        if (model := self._included[key]) is None:
            raise fault(include, f"of {uri[:200]} is a loop: that model includes itself")
        return model

    def only_model(self, root: Element) -> Element:
        """Return the one model under `root`, in a file that is included or is a vehicle.

        A file with only a light gives an empty model. Any other number of models raises `InputError`.
        """
        models = [root] if root.tag == "robot" else root.findall("model") or root.findall("actor")
        if not models and root.find("light") is not None:
            return Element("model")
        if len(models) != 1:
            raise InputError(f"it must hold one <model>, not {len(models)}")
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
        return path / (max(listed, key=version_of).text or "").strip()


def version_of(sdf: Element) -> tuple[int, ...]:
    """Return the version that the element `sdf` states, such as (1, 12), or () if it states none."""
    return tuple(int(number) for number in re.findall("[0-9]{1,9}", sdf.get("version", "")))


def _apply_specification(root: Element) -> None:
    """Fill in the sizes that shapes leave out, and drop `frame`, which `relative_to` replaced in 1.7."""
    for shape in root.iterfind(".//geometry/*"):
        defaults, stated = (
            _DEFAULT_SIZES.get(shape.tag, {}),
            {each.tag for each in shape if ":" not in each.tag},
        )
        if stated <= defaults.keys() and not attributes_of(shape):  # a misspelt size must not get the default
            for name in defaults.keys() - stated:
                SubElement(shape, name).text = defaults[name]
    for pose in root.iter("pose") if version_of(root) >= (1, 7) else ():
        pose.attrib.pop("frame", None)


def _link(link: Element, frame: Frame, scope: Scope, file: Path) -> Body:
    def pose_of(part: Element) -> np.ndarray:
        own = stated_frame(part)
        return np.linalg.inv(scope.pose(frame)) @ scope.pose(own) if own.relative_to else own.pose

    return Body(link=Link(link, file, pose_of))
