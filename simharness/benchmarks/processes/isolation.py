"""Calling a function in a process of its own, with a time limit, and ending all that it started."""

import atexit
import faulthandler
import multiprocessing
import os
import pkgutil
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from simharness.bridge import reaper

CAN_FORK = sys.platform == "linux"  # macOS's system libraries do not survive a fork
PRELOAD = "simharness.benchmarks.processes.preload"


def call(
    function: str, log: Path, cwd: Path, timeout_s: float, fresh: bool = False, preload: Sequence[str] = ()
) -> int | None:
    """Run `function(log.parent)`, whose result is the exit status.

    Args:
        function: As `module:name`.
        log: The file that takes all that the process prints.
        cwd: Its working directory.
        timeout_s: After this it is killed.
        fresh: Start Python anew. Otherwise, on Linux, it is forked from a server that has done the imports,
            which take as long as a short flight, and that has run no job and no plug-in.
        preload: Further modules for that server to import, if this call is the one that starts it.

    Returns:
        The exit status, which is negative for a signal, or None if it ran out of time.
    """
    context: Any = multiprocessing.get_context("forkserver" if CAN_FORK and not fresh else "spawn")
    context.set_forkserver_preload([PRELOAD, *preload])
    mark = f"SIMHARNESS_JOB_{uuid.uuid4().hex}"
    worker = context.Process(target=_enter, args=(function, log, cwd, {**os.environ, mark: "1"}))
    log.touch()
    with _not_inherited():
        worker.start()
    try:
        with reaper.start(worker.pid, mark):
            worker.join(min(timeout_s, 1e6))
            return worker.exitcode
    finally:
        worker.kill()
        worker.join()


@contextmanager
def _not_inherited() -> Iterator[None]:
    """Hide two things that multiprocessing would pass on to a worker.

    It would run the user's script again, and that may start a suite. It would also set this process's start
    method, which under joblib is one that a new Python does not know.
    """
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    method = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(None, force=True)
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        multiprocessing.set_start_method(method, force=True)


def _enter(function: str, log: Path, cwd: Path, environment: dict[str, str]) -> None:
    """Make the process look to a plug-in like that of a single run."""
    if os.name == "posix":
        os.setsid()  # so that the reaper finds what it forks
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    with log.open("ab") as output:
        for descriptor in (1, 2):
            os.dup2(output.fileno(), descriptor)
    sys.stdout, sys.stderr = (open(fd, "w", 1, "utf-8", "backslashreplace", closefd=False) for fd in (1, 2))  # noqa: SIM115
    faulthandler.enable()
    multiprocessing.set_start_method(None, force=True)
    # A plug-in that draws from a global generator must not get the same numbers in every run.
    if numpy := sys.modules.get("numpy.random"):
        numpy.seed()
    if torch := sys.modules.get("torch"):
        torch.seed()
    status = pkgutil.resolve_name(function)(log.parent)
    atexit._run_exitfuncs()  # which multiprocessing skips
    sys.exit(status)
