"""Decodes text files, whichever common encoding and line ends they were saved with."""

import codecs
import re

from simharness.core.errors import InputError


def wide_encoding(data: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 codec that a byte-order mark or the zero bytes in `data` show, or None."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = data[0:16:2], data[1:16:2]
    if all(even) and odd and not any(odd):
        return "utf-16-le"
    if all(odd) and odd and not any(even):
        return "utf-16-be"
    return None


def decoded(data: bytes) -> str:
    """Return `data` as text with Unix line ends. It may be UTF-8, UTF-16, UTF-32 or else Windows-1252.

    Raises:
        InputError: If it is damaged, binary or blank.
    """
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise InputError("its UTF-16 or UTF-32 text is damaged or truncated") from None
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise InputError("it holds binary data where text was expected")
    if not text or text.isspace():
        raise InputError("it holds no data")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
