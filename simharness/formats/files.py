"""Checks that every input file gets, and errors that name the file at fault."""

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
"""Functions that are called with the path of every input file, before it is read."""


class FileError(InputError):
    """An `InputError` that already names its file."""


@contextmanager
def blame(path: str | Path, *damage: type[Exception]) -> Iterator[None]:
    """Turn an `InputError`, `OSError` or `MemoryError` in the block into a `FileError` that names `path`.

    The exception types in `damage` are reported as a damaged or truncated file.
    """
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
    """Return the first 512 bytes of the file at `path`.

    Raises:
        FileError: If the file is missing, empty or a Git LFS pointer.
    """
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
    """Return the content of the file at `path`, after `check_file` and a check of its size."""
    check_file(path)
    with blame(path):
        check_count(Path(path).stat().st_size, MAX_FILE_BYTES, "bytes")
        return Path(path).read_bytes()


def listing(folder: Path, pattern: str) -> list[Path]:
    """Return the entries of `folder` that match the lower-case glob `pattern`, whatever their case.

    Hidden files are left out, and numbers sort by value, so 2 comes before 10. A missing folder is empty.
    """
    entries = folder.iterdir() if folder.is_dir() else ()
    found = [path for path in entries if path.name[0] != "." and fnmatchcase(path.name.lower(), pattern)]
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(24), path.name))


def first_file(folders: Iterable[Path], names: Iterable[str]) -> Path | None:
    """Return the first file of the lower-case `names` in the first of `folders` that has one, or None.

    The file's own name may be in any case.
    """
    for folder in folders:
        with suppress(PermissionError):
            present = {path.name.lower(): path for path in folder.iterdir()} if folder.is_dir() else {}
            for name in names:
                if name in present and present[name].is_file():
                    return present[name]
    return None


@contextmanager
def writing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that is renamed to `path` when the block ends.

    A place that cannot be written raises `FileError`.
    """
    with blame(path), atomic_path(path) as draft:
        yield draft
