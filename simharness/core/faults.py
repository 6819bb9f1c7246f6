"""Tells a plug-in's faults from the user's bad input."""

from collections.abc import Iterator
from contextlib import contextmanager

from simharness.core.errors import PluginError


@contextmanager
def plugin_faults(call: str, *allowed: type[Exception]) -> Iterator[None]:
    """Turn any exception in the block into a PluginError about `call`, unless its type is in `allowed`.

    That includes an InputError, which here means that the plug-in misused our API.
    """
    try:
        yield
    except allowed:
        raise
    except Exception as error:
        raise PluginError(f"{call} raised {type(error).__name__}: {error}") from error
