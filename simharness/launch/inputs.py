"""The hashes of the user's files that a run depends on, by which a sweep or suite notices an edit."""

import hashlib
import json
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from simharness.core.paths import PACKAGE
from simharness.formats import files
from simharness.launch import methods
from simharness.launch.identity import INCIDENTAL
from simharness.launch.schema import RunConfig
from simharness.results.folder import Run

JOURNAL = ".inputs"
MOST_FILES = 1_000  # that are opened: a recording's later frames are left out
MOST_BYTES = 256 << 20  # a larger file is known by its size and its time of change

Hashes = dict[str, str]


def has_changed(run: Run) -> bool:
    """Return whether a file that a `run` used now differs. A deleted one does not, as nothing could repeat
    it.
    """
    recorded = run.provenance.get("inputs", {})
    return any(_hash(Path(name)) not in (None, digest) for name, digest in recorded.items())


def named(config: RunConfig) -> Hashes:
    """Hash the plug-ins' source, and each file that a setting of `config` names, such as weights or a
    program.
    """
    settings = [value for key, value in asdict(config).items() if key not in INCIDENTAL]
    return _hashes(map(Path, _words(settings))) | _sources(config)


@contextmanager
def watched(config: RunConfig, folder: Path) -> Iterator[Hashes]:
    """Yield the hashes of the files that `config` names and that the readers open within the block.

    They are complete once the block ends. Meanwhile they are also noted in `folder`, where `left_in` finds
    them if the process dies.
    """
    hashes: Hashes = {}

    def add(found: Hashes) -> None:
        if new := {name: digest for name, digest in found.items() if name not in hashes}:
            hashes.update(new)
            with suppress(OSError), (folder / JOURNAL).open("a") as journal:
                journal.write(json.dumps(new) + "\n")

    def opened(path: Path) -> None:
        if len(hashes) < MOST_FILES:
            add(_hashes([path]))

    add(in_settings := named(config))
    files.observers.append(opened)
    try:
        yield hashes
        of_world = {_name(Path(word)) for word in _words(asdict(config.env))}
        for name in in_settings.keys() - of_world:  # a plug-in's own log is no input
            if not name.endswith(".py") and _hash(Path(name)) != hashes[name]:
                del hashes[name]
        add(_sources(config))
    finally:
        files.observers.remove(opened)
        with suppress(OSError):
            (folder / JOURNAL).unlink()


def left_in(folder: Path) -> Hashes:
    """Return the hashes that `watched` had noted in a `folder` when its process died."""
    hashes: Hashes = {}
    with suppress(OSError, ValueError):
        for line in (folder / JOURNAL).read_text().splitlines():
            hashes |= json.loads(line)
    return hashes


def _words(value: Any) -> Iterator[str]:
    """Each text in nested settings, whole and as the words of a command."""
    if isinstance(value, str) and "\0" not in value:
        yield from (os.path.expanduser(word) for word in (value, *value.split()))
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _words(item)


def _sources(config: RunConfig) -> Hashes:
    """Hash the plug-ins' packages, and every other imported module that is neither ours nor installed."""
    modules = [Path(entry).stem if entry.endswith(".py") else entry for entry in config.imports]
    for kind, registry in methods.KINDS.items():
        if (entry := getattr(config, kind)) and not registry.is_built_in(name := methods.split(entry)[0]):
            modules.append(getattr(registry.factory(name), "__module__", ""))
    packages, found = {module.partition(".")[0] for module in modules} - {PACKAGE.name}, []
    for name, module in list(sys.modules.items()) if packages else ():
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and (
            name.partition(".")[0] in packages
            or not (name.endswith("main__") or file.startswith(_libraries()))
        ):
            found.append((_name(Path(file)), _hash_as_imported(file)))
    return {name: digest for name, digest in found if digest}


@cache
def _libraries() -> tuple[str, ...]:
    folders = sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages(), str(PACKAGE)
    return tuple(os.path.join(folder, "") for folder in folders)


def _hashes(paths: Iterable[Path]) -> Hashes:
    return {_name(path): digest for path in paths if (digest := _hash(path))}


def _name(path: Path) -> str:
    """Relative to the working directory where it lies within it, so that a project can be moved."""
    path = Path(os.path.abspath(path))
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()


def _hash(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file():
            facts = path.stat()
            if facts.st_size > MOST_BYTES:
                return f"{facts.st_size} bytes, changed at {int(facts.st_mtime)}"
            return _sha256(path.absolute(), facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns)
    return None


@cache
def _hash_as_imported(file: str) -> str | None:
    """Hash a module once, since a process keeps running the code that it imported whatever becomes of the
    file.
    """
    return _hash(Path(file))


@lru_cache(4 * MOST_FILES)
def _sha256(path: Path, *version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
