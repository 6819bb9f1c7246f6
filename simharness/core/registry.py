"""Names for plug-ins: built in, registered by decorator, or found as entry points."""

import difflib
import inspect
import os
import pkgutil
import sys
from collections.abc import Callable, Iterable
from functools import lru_cache
from importlib.metadata import entry_points
from typing import Any, TypeVar

from simharness.core.errors import InputError

Factory = TypeVar("Factory", bound=Callable[..., Any])


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """Return the error for a misspelt `name` of some `kind`. It lists the `valid` names, with a guess."""
    names = sorted(valid)
    return InputError(f"unknown {kind} '{name}'{guess(name, names)}; choose from: {', '.join(names)}")


def guess(name: object, valid: Iterable[str]) -> str:
    """Suggest the `valid` name closest to `name`, as in " (did you mean 'forest'?)", if any is close."""
    close = difflib.get_close_matches(str(name), sorted(valid), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""


class Registry:
    """The factories of one kind of method, by name.

    A user's plug-in wins over a built-in of its name, so that a release which adds one breaks nobody's
    program.

    Args:
        kind: What is registered, such as "planner". Entry points are read from the group
            `simharness.<kind>s`.
        built_in: For each built-in name, a `module:attribute` string that is imported on first use.
        reserved: The names that always mean the built-in, since no plug-in could ever have them.
    """

    def __init__(self, kind: str, built_in: dict[str, str], reserved: Iterable[str] = ()) -> None:
        self.kind = kind
        self._built_in, self._reserved = built_in, frozenset(reserved)
        self._registered: dict[str, Callable[..., Any]] = {}

    def register(self, name: str) -> Callable[[Factory], Factory]:
        """Make a decorator that registers a class or a factory function.

        Args:
            name: The name by which `create` and the command line will know it.

        Returns:
            The decorator, which returns the class or function unchanged.

        Raises:
            InputError: If the name is not a string, or is reserved for a built-in.
        """
        if not isinstance(name, str):
            raise InputError(f'register needs a name: write @{self.kind}s.register("name")')
        if name in self._reserved:
            raise InputError(f"'{name}' is a built-in {self.kind}; register yours under another name")

        def add(factory: Factory) -> Factory:
            self._registered[name] = factory
            return factory

        return add

    def names(self) -> list[str]:
        """List the methods that can be created by name.

        Returns:
            The sorted names of the built-in ones, the registered ones, and those installed as entry points.
        """
        return sorted({*self._built_in, *self._registered, *self._entry_points().names})

    def is_built_in(self, name: str) -> bool:
        """Whether `name` leads to our own method."""
        return name in self._reserved or (name in self._built_in and not self._is_plugin(name))

    def is_replaced(self, name: str) -> bool:
        """Whether `name` is that of a built-in, and a plug-in has taken it."""
        return name in self._built_in and not self.is_built_in(name)

    def factory(self, name: str) -> Callable[..., Any]:
        """Return the class or function known under `name`, or under a dotted path such as `package.Class`.

        Raises:
            InputError: If the name is unknown, or cannot be imported.
        """
        if self.is_built_in(name):
            return pkgutil.resolve_name(self._built_in[name])
        if name in self._registered:
            return self._registered[name]
        installed = self._entry_points()
        if name not in installed.names and "." not in str(name):
            raise unknown_name(self.kind, name, self.names())
        try:
            return installed[name].load() if name in installed.names else pkgutil.resolve_name(name)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"the {self.kind} '{name}' cannot be imported: {error}") from error

    def build(self, name: str, options: dict[str, Any], offered: dict[str, Any] | None = None) -> Any:
        """Call the factory known under `name` with `options`, and with those of `offered` that it names.

        Raises:
            InputError: If the name is unknown, or the arguments do not fit the factory's signature.
        """
        factory = self.factory(name)
        signature = inspect.signature(factory)
        wanted = {key: value for key, value in (offered or {}).items() if key in signature.parameters}
        arguments = {**wanted, **options}
        try:
            signature.bind(**arguments)
        except TypeError as error:
            accepted = ", ".join(signature.parameters) or "none"
            raise InputError(f"{self.kind} '{name}': {error}; its options are: {accepted}") from error
        return factory(**arguments)

    def _is_plugin(self, name: str) -> bool:
        return name in self._registered or name in self._entry_points().names

    def _entry_points(self) -> Any:
        folders = tuple(
            (path, os.path.getmtime(path)) for path in map(os.path.abspath, sys.path) if os.path.exists(path)
        )
        return _installed(folders).select(group=f"simharness.{self.kind}s")


@lru_cache(maxsize=16)
def _installed(folders: tuple[tuple[str, float], ...]) -> Any:
    """A search reads every package's metadata, so it is repeated only if a folder on the path changes."""
    return entry_points()
