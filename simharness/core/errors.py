"""The exceptions that simharness raises on purpose."""

import importlib
from types import ModuleType


class SimharnessError(Exception):
    """The base of every error that simharness raises on purpose. Its message is written for the user."""


class InputError(SimharnessError, ValueError):
    """A file, option or argument is bad. Commands print the message and exit with status 2."""


class PluginError(SimharnessError):
    """A plug-in broke its contract, for instance by returning NaN or a path that collides."""


class InfeasibleError(SimharnessError):
    """No trajectory could be verified against the corridor and the limits."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import and return an optional `module`, or raise an InputError that says to install this `extra`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the '{extra}' extra ({error}): run pip install '.[{extra}]' in the simharness folder"
        ) from error
