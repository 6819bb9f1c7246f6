"""Tells a plug-in's faults from the user's bad input."""

from collections.abc import Iterator
from contextlib import contextmanager

from simharness.core.errors import PluginError


@contextmanager
def plugin_faults(call: str, *allowed: type[Exception]) -> Iterator[None]:
    """Whatever else `call` raises becomes a PluginError, even an InputError from misusing our API."""
    try:
        yield
    except allowed:
        raise
    except Exception as error:
        raise PluginError(f"{call} raised {type(error).__name__}: {error}") from error
