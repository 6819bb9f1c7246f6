"""What is kept of an experiment: the run folder, statistics, figures, tables, HTML pages and W&B runs."""

from simharness.results.folder import Run, read_run

__all__ = ["Run", "read_run"]
