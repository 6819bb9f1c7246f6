"""The one place where text files are read and split into numbers."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from simharness.core.arrays import Array
from simharness.core.encodings import decoded, wide_encoding
from simharness.core.errors import InputError
from simharness.formats.files import blame, read_bytes
from simharness.formats.limits import MAX_TEXT_BYTES, check_count

__all__ = ["read_numbers", "read_text"]

_BLOCK = 1 << 21  # characters split at once, which bounds the memory taken by small strings
_COMMENT = re.compile(r"#.*|^[ \t]*(?://|%).*", re.M)
_OTHER_NAN = re.compile(  # as Windows and spreadsheets write it
    r"1[.,]#(?:IND|INF|QNAN|SNAN)\w*|nan\(\w*\)|#(?:N/A|NV|DIV/0!|NAME\?|(?:VALUE|REF|NUM|NULL)!)(?!\w)"
)
_DECIMAL_COMMA = re.compile(r"(?<![\d.,])\d+,\d+[ \t;]+[-+]?\d|\d[ \t;]+[-+]?\d+,\d+(?![\d.,])")
_SPELLINGS = {";": " ", '"': " ", "\ufeff": " ", "\u200b": "", "\x1a": " ", "\0": " ", "\u2212": "-"}


def decode(data: bytes) -> str:
    """Return the bytes `data` as text with Unix line ends, in whichever encoding they were saved."""
    check_count(len(data), MAX_TEXT_BYTES, "bytes of text", "save it in a binary format, or crop it")
    return decoded(data)


def read_text(path: str | Path) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Args:
        path: The file.

    Returns:
        Its text, with Unix line ends.

    Raises:
        InputError: If the file is missing, empty or too large.
    """
    with blame(path):
        return decode(read_bytes(path))


def split_header(data: bytes, last_line: bytes) -> tuple[list[list[str]], bytes]:
    """Split the bytes `data` after the line that the regular expression `last_line` matches.

    Returns the words of each header line, and the bytes that follow. With no such line it raises
    `InputError`.
    """
    if wide_encoding(data):
        data = decode(data).encode()
    pattern = rb"(?:^|[\r\n])[ \t]*" + last_line + rb"[ \t,;]*(\r*\n|\r|\Z)"
    end = re.search(pattern, data[: 1 << 20], re.I)
    if end is None:
        raise InputError("its header does not end: the file is truncated, or not what its extension says")
    header = decode(data[: end.end()].replace(b"\0", b" "))
    return [words for _, words in rows(header)], data[end.end() :]


def blocks(text: str) -> Iterator[str]:
    """Yield `text` in blocks of whole lines, with comments removed and only white space between values.

    Decimal commas become points, and other spellings of NaN become `nan`.
    """
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        block, start = text[start:end], end
        if "#" in block or "nan(" in block:
            block = _OTHER_NAN.sub("nan", block)
        if "#" in block or "%" in block or "//" in block:
            block = _COMMENT.sub("", block)
        if "," in block:
            block = block.replace(",", "." if _DECIMAL_COMMA.search(block) else " ")
        for spelling, plain in _SPELLINGS.items():
            block = block.replace(spelling, plain)
        yield block


def rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number, from 1, and the words of each line of `text` that has any."""
    first = 1
    for block in blocks(text):
        for number, line in enumerate(block.split("\n"), first):
            if words := line.split():
                yield number, words
        first += block.count("\n")


def to_numbers(words: list[str], line: int | None = None) -> Array:
    """Return `words` as a float64 array. A word that is no number raises an `InputError` naming `line`."""
    try:
        return np.array(words, dtype=np.float64)
    except ValueError:
        word = next(word for word in words if not is_number(word))
        raise InputError(f"{f'line {line}: ' if line else ''}{word[:40]!r} is not a number") from None


def is_number(word: str) -> bool:
    """Return whether `word` can be read as a float."""
    try:
        float(word)
    except ValueError:
        return False
    return True


def all_numbers(text: str) -> Array:
    """Every value in `text`, in order."""
    return np.concatenate([np.empty(0), *(to_numbers(block.split()) for block in blocks(text))])


def to_count(word: str, what: str) -> int:
    """Return `word` as a whole number from 0 up, or raise an `InputError` that calls it `what`."""
    if not (word.isascii() and word.isdigit() and len(word) < 30):
        raise InputError(f"{what} must be a whole number, not {word[:40]!r}")
    return int(word)


def read_numbers(path: str | Path) -> Array:
    """Read a table of numbers, skipping comments, blank lines and any headings above it.

    Args:
        path: The text file.

    Returns:
        The table, (rows, columns), as float64.

    Raises:
        InputError: If the file cannot be read, holds no numbers, or has a bad value or uneven rows.
    """
    with blame(path):
        table: list[Array] = []
        for line, words in rows(read_text(path)):
            if not table and not is_number(words[0]) and 2 * sum(map(is_number, words)) <= len(words):
                continue
            table.append(to_numbers(words, line))
            if len(words) != len(table[0]):
                raise InputError(
                    f"line {line} has {len(words)} numbers, but the first row has {len(table[0])}"
                )
        if not table:
            raise InputError("it holds no numbers")
        return np.stack(table)
