"""Text, however it was saved."""

import codecs
import re

from simharness.core.errors import InputError


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 if a byte-order mark or the pattern of zero bytes says so."""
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
    """Text with Unix line ends, however it was saved."""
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
