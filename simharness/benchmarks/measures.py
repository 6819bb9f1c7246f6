"""The side-by-side measurements that a suite can name, and what they share.

Each is a function of a run's config, with keyword options, that returns a `Measurement`.
"""

import inspect
import pkgutil
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simharness.core.arrays import as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.launch.methods import check_type

Result = TypeVar("Result")

MEASURES = {
    "search2d": "search2d:compare",
    "camera": "speed:camera",
    "update": "speed:update",
    "search": "speed:search",
    "command": "speed:command",
    "larger_world": "growth:larger_world",
    "longer_flight": "growth:longer_flight",
    "larger_bounds": "growth:larger_bounds",
    "more_pieces": "growth:more_pieces",
}


class Measurement(NamedTuple):
    metrics: dict[str, float]
    samples: dict[str, list[float]]
    """Single timings in milliseconds, by contestant."""
    status: str = "success"
    message: str = ""


def function(name: str) -> Callable[..., Measurement]:
    if name not in MEASURES:
        raise unknown_name("measure", name, MEASURES)
    return pkgutil.resolve_name(f"simharness.benchmarks.{MEASURES[name]}")


def options(name: str | None) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function(name)).parameters if name else {}
    return {key: parameter for key, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY}


def checked(name: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """All options of a measurement. Those that are numbers are sizes, and must be positive."""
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


def timed(samples: list[float], work: Callable[..., Result], *arguments: Any) -> Result:
    """Call `work`, and append the milliseconds that it took."""
    began = time.perf_counter()
    result = work(*arguments)
    samples.append(1e3 * (time.perf_counter() - began))
    return result


def medians(prefix: str, samples: dict[str, list[float]]) -> dict[str, float]:
    """Each contestant's median and interquartile range."""
    metrics = {}
    for name, values in samples.items():
        low, middle, high = np.percentile(values, [25, 50, 75])
        metrics |= {f"{prefix}/{name}_ms": middle, f"{prefix}/{name}_iqr_ms": high - low}
    return metrics


def path_length(path: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())
