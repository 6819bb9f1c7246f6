"""Run a suite of experiments and tabulate it: python -m simharness.bench suite=smoke"""

import sys
from collections.abc import Sequence

from simharness.benchmarks.conductor import conduct, split_overrides
from simharness.benchmarks.schema import store_schema
from simharness.launch.app import App
from simharness.launch.messages import exit_status

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a suite, as `python -m simharness.bench` does.

    Args:
        argv: Hydra's flags and overrides, or None for the arguments of the process.

    Returns:
        The exit status: 0 if the suite ran, 1 for a regression against `baseline=`, 2 for bad input, and 130
        after Ctrl-C.
    """
    return exit_status(lambda: _command(argv))


def _command(argv: Sequence[str] | None) -> int:
    store_schema()
    app = App("bench", "bench", argv)
    own, for_runs = split_overrides(app)
    return 0 if app.informed(own) else conduct(app, own, for_runs)


if __name__ == "__main__":
    sys.exit(main())
