"""Printing to a terminal or pipe that is not UTF-8."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "simharness.spell_out"
_PLAIN = {
    "×": "x",
    "→": "->",
    "±": "+-",
    "–": "-",
    "—": "-",
    "−": "-",
    "≤": "<=",
    "≥": ">=",
    "°": " deg",
    "·": ".",
}


def tolerate_any_terminal() -> None:
    """From here on, what standard output and error cannot encode is spelt in ASCII."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff":  # a byte of a file name that was not in the locale's encoding
        return bytes([ord(character) - 0xDC00]), error.start + 1
    plain = _PLAIN.get(character) or unicodedata.normalize("NFKC", character)
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1
