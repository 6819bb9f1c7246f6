"""Running compiled work beside the calling thread, where a core is free for it. Results are the same."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import joblib
import numpy as np

is_free = joblib.cpu_count() > 1  # which heeds the affinity mask and a cgroup's quota
"""A launcher clears this while its jobs fill the machine."""


class _InTurn(Executor):
    def submit(self, work: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        done: Future = Future()
        done.set_result(work(*arguments, **options))
        return done


def executor() -> Executor:
    """Return an executor for a `with` block, which waits for the work. With no free core, it runs in turn."""
    return ThreadPoolExecutor(1) if is_free else _InTurn()


def share(work: Callable[..., Any], *arguments: Any, worth_it: bool) -> list[Any]:
    """Run `work(*arguments, counter)` on this thread and, if `worth_it` and a core is free, on a second one.

    Returns a list of the one or two results. The kernel `work` takes its pieces with `memory.claim(counter)`,
    so which call gets which piece is down to chance.
    """
    counter = np.zeros(1, np.int64)
    if not (is_free and worth_it):
        return [work(*arguments, counter)]
    second = _helper(os.getpid()).submit(work, *arguments, counter)
    try:
        results = [work(*arguments, counter)]
    finally:
        others = [] if second.cancel() else [second.result()]  # one that never began is not waited for
    return results + others


@cache
def _helper(process: int) -> Executor:
    """Starting a thread takes as long as a small kernel, so one is kept. A forked process needs its own."""
    return ThreadPoolExecutor(1)
