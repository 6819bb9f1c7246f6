"""The exceptions that simharness raises on purpose."""

import importlib
from types import ModuleType


class SimharnessError(Exception):
    """Base of every deliberate error. Its message is written for the user."""


class InputError(SimharnessError, ValueError):
    """A bad file, option or argument. Commands print the message and exit with status 2."""


class PluginError(SimharnessError):
    """A mapper or planner broke its contract, for instance by returning NaN."""


class InfeasibleError(SimharnessError):
    """No trajectory could be verified against the corridor and the limits."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the '{extra}' extra ({error}): run pip install '.[{extra}]' in the simharness folder"
        ) from error
