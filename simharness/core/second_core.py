"""Running compiled work beside the calling thread, where a core is free for it. Results are the same."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

import joblib

is_free = joblib.cpu_count() > 1  # which heeds the affinity mask and a cgroup's quota
"""A launcher clears this while its jobs fill the machine."""


class _InTurn(Executor):
    def submit(self, work: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        done: Future = Future()
        done.set_result(work(*arguments, **options))
        return done


def executor() -> Executor:
    """For a `with` block, which waits for the work."""
    return ThreadPoolExecutor(1) if is_free else _InTurn()


def both_halves(work: Callable[..., Any], *arguments: Any, worth_it: bool) -> tuple[Any, Any]:
    """`work(*arguments, 0)` and `work(*arguments, 1)`: side by side if a new thread is `worth_it`."""
    with executor() if worth_it else _InTurn() as beside:
        second = beside.submit(work, *arguments, 1)
        return work(*arguments, 0), second.result()
