"""The checks that every input file gets, and putting the file's name on what goes wrong."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path

from simharness.core.errors import InputError
from simharness.core.paths import atomic_path
from simharness.formats.limits import MAX_FILE_BYTES, check_count

_LFS_POINTER = b"version https://git-lfs"

observers: list[Callable[[Path], None]] = []
"""Each is told of every input file, before it is read."""


class FileError(InputError):
    """An `InputError` that already names its file."""


@contextmanager
def blame(path: str | Path, *damage: type[Exception]) -> Iterator[None]:
    """Name `path` in any `InputError` of the block. Exceptions in `damage` mean that the file is broken."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    except MemoryError:
        raise FileError(f"{path}: there is not enough memory for it") from None
    except damage as error:
        raise FileError(f"{path}: it is damaged or truncated ({type(error).__name__}: {error})") from error
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from error


def check_file(path: str | Path) -> bytes:
    """Refuse what is missing, empty or a Git LFS pointer. Returns the file's first bytes."""
    path = Path(path)
    with blame(path):
        if not path.is_file():
            raise InputError("it is not a file" if path.exists() else "no such file")
        with path.open("rb") as file:
            head = file.read(512)
        for observer in observers:
            observer(path)
        if not head:
            raise InputError("the file is empty")
        if _LFS_POINTER in head[:32]:
            raise InputError("it is a Git LFS pointer, not the data; run `git lfs pull`")
        return head


def read_bytes(path: str | Path) -> bytes:
    check_file(path)
    with blame(path):
        check_count(Path(path).stat().st_size, MAX_FILE_BYTES, "bytes")
        return Path(path).read_bytes()


def listing(folder: Path, pattern: str) -> list[Path]:
    """What matches the lower-case `pattern` in any case, hidden files aside, with 2 sorted before 10."""
    entries = folder.iterdir() if folder.is_dir() else ()
    found = [path for path in entries if path.name[0] != "." and fnmatchcase(path.name.lower(), pattern)]
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(24), path.name))


def first_file(folders: Iterable[Path], names: Iterable[str]) -> Path | None:
    """The first of `names`, in any case, in the first of `folders` that has one."""
    for folder in folders:
        with suppress(PermissionError):
            present = {path.name.lower(): path for path in folder.iterdir()} if folder.is_dir() else {}
            for name in names:
                if name in present and present[name].is_file():
                    return present[name]
    return None


@contextmanager
def writing(path: str | Path) -> Iterator[Path]:
    """Yield a draft that becomes `path` when the block ends. A place that cannot be written is bad input."""
    with blame(path), atomic_path(path) as draft:
        yield draft
