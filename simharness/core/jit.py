"""Numba decorators with the project's settings, and a cache that notices edits to callees.

Numba checks only the file that defines a function, so a kernel would keep running an old copy of a
callee or a constant from another file. Each module's cache folder is therefore named after its source,
that of every module it imports, and so on through those that are compiled.
"""

import hashlib
import logging
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.extending import intrinsic

from simharness.core.paths import PACKAGE, cache_dir

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: a shared callee would round differently according to which caller's copy was loaded first,
# and the optimiser turns that last bit into a visibly different flight.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "cache": True}


@cache
def _compiled_sources(module: str) -> frozenset[bytes]:
    path = PACKAGE.parent / f"{module.replace('.', '/')}.py"
    source = path.read_bytes() if path.is_file() else b""
    if __name__.encode() not in source and module != __name__:
        return frozenset({source})
    imported = {name.decode() for name in re.findall(rb"^from (simharness[\w.]+) import", source, re.M)}
    return frozenset({source}).union(*(_compiled_sources(name) for name in imported))


def _decorate(decorator: Callable[[Any], Any], function: Callable[..., Any]) -> Any:
    digest = hashlib.sha256(b"".join(sorted(_compiled_sources(function.__module__)))).hexdigest()[:16]
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_dir("kernels"))
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(root / digest)
    try:
        return decorator(function)
    finally:
        config.CACHE_DIR = previous


class _FirstCompilation(event.Listener):
    """Logs once that kernels are being compiled, so that the user knows why the program has paused."""

    said = False

    def on_start(self, compilation: event.Event) -> None:
        """Log the message if `compilation` is the first of one of our kernels."""
        if not self.said and compilation.data["dispatcher"].py_func.__module__.startswith("simharness."):
            self.said = True
            logging.getLogger("simharness").warning(
                "Compiling for this machine: about a minute in all, spread over the first run, then cached."
            )

    def on_end(self, compilation: event.Event) -> None:
        """Ignore the end of a `compilation`. Numba requires this method."""


event.register("numba:compile", _FirstCompilation())


def kernel(function: Function) -> Function:
    """Compile a `function` that Python calls, or that allocates arrays. It releases the GIL while it runs."""
    return _decorate(numba.njit(nogil=True, **_OPTIONS), function)


def inner(function: Function, **more: Any) -> Function:
    """Compile a `function` that only other kernels call. It cannot allocate or return an array.

    In exchange it skips reference counting, which otherwise dominates calls that take tuples of arrays.
    `more` holds further options for Numba.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _decorate(numba.njit(**{**_OPTIONS, **options, **more, "cache": False}), function)


def inlined(function: Function) -> Function:
    """Compile `function` as `inner` does, and copy it into its callers, where a call would cost more."""
    return inner(function, forceinline=True)


def field_function(function: Callable[[float, float, float, int], float]) -> Callable[[], int]:
    """Compile `function` as `double f(x, y, z, void* context)` on first use.

    Returns a callable that gives its address. The context arrives as an integer address; read it with
    `pointer`.
    """
    signature = types.float64(types.float64, types.float64, types.float64, types.intp)
    compiled = cache(lambda: _decorate(numba.cfunc(signature, **_OPTIONS), function))
    return lambda: compiled().address


def _pointer(typing_context: Any, address: Any, dtype: Any) -> Any:
    """In compiled code, an integer address as a typed pointer, for indexing or `numba.carray`."""
    result = types.CPointer(dtype.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(result))

    return result(types.intp, dtype), generate


def _call_field(typing_context: Any, function: Any, field_context: Any, x: Any, y: Any, z: Any) -> Any:
    """In compiled code, call the field function at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        address, data, *point = arguments
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3 + [data.type])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), [*point, data])

    return types.float64(types.intp, types.intp, types.float64, types.float64, types.float64), generate


int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
"""In compiled code, a cast that hides a constant, for which Numba would compile a callee once more."""
pointer: Any = intrinsic(_pointer)
call_field: Any = intrinsic(_call_field)
