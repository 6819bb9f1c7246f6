"""Finding the models and meshes that a scene names, on this computer only."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from urllib.parse import unquote

from simharness.core.errors import InputError
from simharness.formats.files import listing

PATH_VARIABLES = (
    "GZ_SIM_RESOURCE_PATH",
    "IGN_GAZEBO_RESOURCE_PATH",
    "GAZEBO_MODEL_PATH",
    "GAZEBO_RESOURCE_PATH",
    "SDF_PATH",
    "ROS_PACKAGE_PATH",
)
LEVELS_UP = 3  # a package keeps worlds/ or worlds/NAME/ beside models/
MAX_NAMED = 100
FUEL_VARIABLES = ("GZ_FUEL_CACHE_PATH", "IGN_FUEL_CACHE_PATH")
_FUEL = re.compile(
    r"https?://.*?/(?P<owner>[^/]+)/models/(?P<name>[^/]+)(?:/(?P<version>\d+|tip))?(?:/files(?P<file>/.*))?/?"
)
_MODEL = re.compile(r"model://(?P<owner>)(?P<name>[^/]+)(?P<version>)(?P<file>/.*)?")


def local_name(uri: str) -> str:
    """`uri` as a path. For a Fuel address that is the model's name, and the file within it."""
    if fuel := _FUEL.fullmatch(uri):
        return unquote(fuel["name"] + (fuel["file"] or ""))
    return re.sub(r"^(?:model|package|file)://", "", uri).replace("\\", "/")


class Resources:
    """Finds the files of the scene whose main file is `world`, and collects in `missing` those not found.

    It looks beside the file that names something, then beside the world, then in Gazebo's own places.
    """

    def __init__(self, world: Path) -> None:
        self.world = world
        self.missing: dict[str, None] = {}
        self._beside = cache(_beside)
        self._installed = [folder for name in PATH_VARIABLES for folder in _listed(name)]
        self._installed += [prefix / "share" for prefix in _listed("AMENT_PREFIX_PATH")]
        self._installed.append(Path(os.path.expanduser("~/.gazebo/models")))

    def candidates(self, uri: str, named_in: Path) -> list[Path]:
        """Return the existing paths that `uri` could mean in the file `named_in`, the likeliest first."""
        name = local_name(uri)
        if not name or "://" in name:
            return []
        folders = dict.fromkeys([*self._beside(named_in), *self._beside(self.world), *self._installed])
        paths = [folder / spelling for spelling in dict.fromkeys([name, unquote(name)]) for folder in folders]
        return [path for path in (*paths, *self._cached(uri)) if os.path.exists(path)]

    def _cached(self, uri: str) -> list[Path]:
        """Look in Gazebo's Fuel cache, laid out as SERVER/OWNER/models/NAME/VERSION in lower case."""
        if not (wanted := _FUEL.fullmatch(uri) or _MODEL.fullmatch(uri)):
            return []
        owner, name, version, file = (
            unquote(wanted[key] or "") for key in ("owner", "name", "version", "file")
        )
        return [
            folder / file.lstrip("/")
            for folder in self._fuel_models.get(name.lower(), ())
            if owner.lower() in ("", unquote(folder.parents[2].name).lower())
            and version in ("", "tip", folder.name)
        ]

    @cached_property
    def _fuel_models(self) -> dict[str, list[Path]]:
        """The folders of each name, newest first."""
        caches = [folder for name in FUEL_VARIABLES for folder in _listed(name)]
        caches += [Path(os.path.expanduser(f"~/{folder}/fuel")) for folder in (".gz", ".ignition")]
        versions = [
            path for folder in caches for path in folder.glob("*/*/models/*/*") if path.name.isdecimal()
        ]
        models = defaultdict(list)
        for path in sorted(versions, key=lambda path: -int(path.name)):
            models[unquote(path.parent.name).lower()].append(path)
        return models

    def check_all_found(self) -> None:
        """Raise an `InputError` that lists what is in `missing`, if anything is."""
        if self.missing:
            names = [uri[:200] for uri in self.missing]
            more = f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
            raise InputError(
                f"cannot find {', '.join(names[:MAX_NAMED])}{more}. Nothing is downloaded: put each model's "
                "folder in models/ beside this file, or on GZ_SIM_RESOURCE_PATH or GAZEBO_MODEL_PATH"
            )


def _listed(variable: str) -> list[Path]:
    entries = os.environ.get(variable, "").split(os.pathsep)
    return [Path(os.path.expanduser(entry)) for entry in entries if entry]


def _beside(file: Path) -> list[Path]:
    """The file's folder and those just above it, each followed by its folders of models."""
    folders = []
    for folder in Path(os.path.abspath(file)).parents[:LEVELS_UP]:
        folders.append(folder)
        with suppress(OSError):
            folders += listing(folder, "*model*")
    return folders
