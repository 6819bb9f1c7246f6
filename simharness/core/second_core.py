"""Running compiled work beside the calling thread, where a core is free for it. Results are the same."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

is_free = (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1
"""A launcher clears this while its jobs fill the machine."""


class _InTurn(Executor):
    def submit(self, work: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        done: Future = Future()
        done.set_result(work(*arguments, **options))
        return done


def executor() -> Executor:
    """For a `with` block, which waits for the work."""
    return ThreadPoolExecutor(1) if is_free else _InTurn()
