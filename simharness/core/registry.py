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
    """The error for a misspelt name: the likeliest one, then all of them."""
    names = sorted(valid)
    return InputError(f"unknown {kind} '{name}'{guess(name, names)}; choose from: {', '.join(names)}")


def guess(name: object, valid: Iterable[str]) -> str:
    """Such as " (did you mean 'forest'?)", or nothing if none is close."""
    close = difflib.get_close_matches(str(name), sorted(valid), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""


class Registry:
    """Factories by name. Built-in ones are `module:attribute` strings, imported on first use.

    A user's plug-in wins over a built-in of its name, so that a release which adds one breaks nobody's
    program. Only the `reserved` names, which no plug-in could ever have, always mean the built-in.
    """

    def __init__(self, kind: str, built_in: dict[str, str], reserved: Iterable[str] = ()) -> None:
        self.kind = kind
        self._built_in, self._reserved = built_in, frozenset(reserved)
        self._registered: dict[str, Callable[..., Any]] = {}

    def register(self, name: str) -> Callable[[Factory], Factory]:
        """A decorator that makes a class or function available under `name`."""
        if not isinstance(name, str):
            raise InputError(f'register needs a name: write @{self.kind}s.register("name")')
        if name in self._reserved:
            raise InputError(f"'{name}' is a built-in {self.kind}; register yours under another name")

        def add(factory: Factory) -> Factory:
            self._registered[name] = factory
            return factory

        return add

    def names(self) -> list[str]:
        """Every name that `create` accepts."""
        return sorted({*self._built_in, *self._registered, *self._entry_points().names})

    def is_built_in(self, name: str) -> bool:
        """Whether `name` leads to our own method."""
        return name in self._reserved or (name in self._built_in and not self._is_plugin(name))

    def is_replaced(self, name: str) -> bool:
        """Whether a plug-in has taken the name of a built-in."""
        return name in self._built_in and not self.is_built_in(name)

    def factory(self, name: str) -> Callable[..., Any]:
        """What is known under `name`, or what a dotted path such as `package.Class` leads to."""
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
        """Call the factory with `options`, and with those of `offered` that it names as parameters."""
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
