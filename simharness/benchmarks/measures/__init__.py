"""The side-by-side measurements that a part of a suite can take in place of a task.

Each is a function of a run's config that returns a `Measurement`. Its keyword-only arguments are the keys
`measure.*`. Its module is imported only when a suite names it.
"""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple

from simharness.core.arrays import as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.launch.methods import check_type
from simharness.results.figures.illustrations import Example, Panels

MEASURES = {
    "search2d": "planning:search2d",
    "paper2d": "planning:paper2d",
    "camera": "simulator:camera",
    "stepping": "simulator:stepping",
    "update": "mapping:update",
    "training": "mapping:training",
    "interpolation": "mapping:interpolation",
    "network": "mapping:network",
    "search": "planning:search",
    "latency": "overhead:latency",
    "bridge": "overhead:bridge",
    "command": "overhead:command",
    "larger_world": "growth:larger_world",
    "longer_flight": "growth:longer_flight",
    "larger_bounds": "growth:larger_bounds",
    "more_pieces": "growth:more_pieces",
    "retiming": "retiming:retiming",
}
"""Each measurement's name in a suite file, and its `module:function` within this package."""


class Measurement(NamedTuple):
    """The result of a measurement, which is stored as a run."""

    metrics: dict[str, float]
    samples: dict[str, list[float]]
    """The single timings in milliseconds, by the name of what was timed."""
    status: str = "success"
    message: str = ""
    example: Example | None = None
    """A problem and its paths, for a figure."""
    panels: Panels | None = None
    """Images, for a row of a figure."""


def function(name: str) -> Callable[..., Measurement]:
    """Import and return the measurement with this `name`. Raises InputError if there is none."""
    if name not in MEASURES:
        raise unknown_name("measure", name, MEASURES)
    return pkgutil.resolve_name(f"simharness.benchmarks.measures.{MEASURES[name]}")


def options(name: str | None) -> dict[str, inspect.Parameter]:
    """Return the keyword options of the measurement with this `name`, or none if `name` is None."""
    parameters = inspect.signature(function(name)).parameters if name else {}
    return {
        key: parameter for key, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY
    }


def checked(name: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """Return all options of the measurement with this `name`: those `given`, and the defaults of the rest.

    Raises:
        InputError: If an option is unknown or of the wrong type. Numbers are sizes, and must be positive.
    """
    known = options(name)
    for key, value in given.items():
        if not known:
            raise InputError(f"measure.{key}: this part takes no such options")
        if key not in known:
            raise unknown_name("option", f"measure.{key}", (f"measure.{option}" for option in known))
        check_type(f"measure.{key}", value, known[key].annotation)
        if type(value) in (int, float):
            as_positive(value, f"measure.{key}")
    return {key: given.get(key, parameter.default) for key, parameter in known.items()}
