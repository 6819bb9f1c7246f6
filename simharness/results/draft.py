"""A run is written beside the one that it replaces, and takes its place only when it is whole."""

import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simharness.results.folder import FILES, RESULT

DRAFT, REPLACED = ".draft", ".replaced"


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """Yield an empty folder within `folder`. What `publish` has not taken from it is removed afterwards."""
    draft = folder / DRAFT
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def publish(draft: Path, keep: Collection[Path] = ()) -> None:
    """Put the draft's files in place of all that an earlier run left, but for the resolved paths in `keep`.

    It only renames, which takes no space, and undoes that if a step fails. The earlier result.json leaves
    first and the new one comes last, so the folder never passes for a run while it holds parts of two.
    """
    folder, aside = draft.parent, draft.parent / REPLACED
    new = sorted((path.name for path in draft.iterdir()), key=lambda name: name == RESULT)
    old = [name for name in FILES if name in new or (folder / name).resolve() not in keep]
    old = [name for name in dict.fromkeys([*old, *new]) if (folder / name).exists()]
    moves = [(folder / name, aside / name) for name in old] + [(draft / name, folder / name) for name in new]
    shutil.rmtree(aside, ignore_errors=True)
    aside.mkdir()
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        with suppress(OSError):
            aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)
