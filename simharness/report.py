"""Compare runs, rebuild a suite's tables, or rank scorecards: python -m simharness.report PATH..."""

import argparse
import os
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from simharness.benchmarks.printing import print_suite, print_tables
from simharness.core.errors import InputError
from simharness.core.paths import bundled
from simharness.launch.messages import exit_status
from simharness.launch.terminal import print_table, say
from simharness.results.folder import RESULT, Run, read_run
from simharness.results.glossary import headline, label, number
from simharness.results.leaderboard import leaderboard_tables, write_leaderboard
from simharness.results.markup import ABSENT
from simharness.results.pages import comparison_notes, write_comparison
from simharness.results.scorecard import SCORECARD, read_scorecard
from simharness.results.suite import MANIFEST, NOT_RUN, read_suite
from simharness.results.summary import write_summary

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Compare runs, rebuild a suite's tables or rank scorecards, as `python -m simharness.report` does.

    Args:
        argv: The paths and flags, or None for the arguments of the process.

    Returns:
        The exit status: 0 if the report was written, 2 for bad input, and 130 after Ctrl-C.

    Raises:
        SystemExit: After `--help`, or if the arguments cannot be parsed.
    """
    parser = argparse.ArgumentParser("python -m simharness.report", description=__doc__.partition(":")[0])
    parser.add_argument(
        "folders",
        nargs="*",
        type=Path,
        metavar="PATH",
        help="a run, a sweep, a suite, a scorecard or a folder of scorecards",
    )
    parser.add_argument("-o", "--output", type=Path, help="the page to write (default: a new one in runs/)")
    parser.add_argument(
        "--published", action="store_true", help="add the scorecards that come with simharness"
    )
    args = parser.parse_intermixed_args(argv)
    if not (paths := args.folders + [bundled("assets", "scorecards")] * args.published):
        parser.error("give a PATH, or --published")
    return exit_status(lambda: _command(paths, args.output))


def _command(folders: list[Path], output: Path | None) -> None:
    if output is not None and (output.parent / RESULT).exists() and output.name == "report.html":
        raise InputError(f"{output} is a run's own report: choose another name")
    stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S_%f}"
    scorecards = [_scorecards_in(folder) for folder in folders]
    if all(scorecards):
        return _rank(folders, scorecards, output or Path("runs", f"leaderboard_{stamp}.html"))
    for folder in (folder for folder, found in zip(folders, scorecards, strict=True) if found):
        if not (folder / MANIFEST).is_file():
            raise InputError(f"{folder}: scorecards cannot be set beside runs, so give only one kind")
    runs = [run for folder in folders for run in _runs_in(folder)]
    if not runs:
        raise InputError(f"{folders[0]}: it holds no finished run")
    root = os.path.commonpath([run.folder.resolve().parent for run in runs])
    named = {os.path.relpath(run.folder.resolve(), root): run for run in runs}
    metrics = headline(runs)
    if not all((folder / MANIFEST).is_file() for folder in folders):
        rows = [
            [
                name,
                run.title,
                run.verdict,
                *(number(run.metrics[m]) if m in run.metrics else ABSENT for m in metrics),
            ]
            for name, run in named.items()
        ]
        print_table("", ["Run", "What", "Status", *map(label, metrics)], rows, text_columns=3)
        for note in comparison_notes(runs):
            say(f"Note: {note}")
    output = output or Path("runs", f"comparison_{stamp}.html")
    write_comparison(output, named)
    say(f"The comparison is in {output}")


def _scorecards_in(path: Path) -> list[Path]:
    """List the scorecards that a path stands for: a suite's, those in a folder without runs, or itself."""
    if (path / MANIFEST).is_file():
        return [file for name in read_suite(path).scorecards if (file := path / name).is_file()]
    if path.is_dir() and not (path / RESULT).exists() and not any(path.glob(f"*/{RESULT}")):
        return sorted([*path.glob("*.json"), *path.glob(f"*/{SCORECARD}")])
    return [path] if path.suffix.lower() == ".json" and path.name != RESULT else []


def _rank(paths: list[Path], scorecards: list[list[Path]], output: Path) -> None:
    cards = [read_scorecard(file) for files in scorecards for file in files]
    for suite in (path for path in paths if (path / MANIFEST).is_file()):
        write_summary(read_suite(suite))
    write_leaderboard(output, cards)
    print_tables(leaderboard_tables(cards))
    say(f"The leaderboard is in {output}")


def _runs_in(folder: Path) -> list[Run]:
    """Read the runs of a suite, a sweep or a run folder. A suite's summary is also rebuilt and printed."""
    if (folder / MANIFEST).is_file():
        suite = read_suite(folder)
        write_summary(suite)
        print_suite(suite)
        say(f"The suite's report is in {folder / 'report.html'}")
        return [entry.run for entry in suite.entries if entry.run.status != NOT_RUN]
    if folder.is_dir() and not (folder / RESULT).exists():  # a sweep, whose jobs are numbered
        jobs = sorted(folder.glob(f"*/{RESULT}"), key=lambda path: (len(path.parent.name), path))
        return [read_run(path.parent) for path in jobs] or [read_run(folder)]
    return [read_run(folder.parent if folder.name == RESULT else folder)]


if __name__ == "__main__":
    sys.exit(main())
