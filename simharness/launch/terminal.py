"""What the commands print."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from simharness.results.folder import Run
from simharness.results.glossary import headline, label, number
from simharness.tasks.experiment import Advance

REFRESH_S = 0.25
PIPE_WIDTH = 240

console = Console(markup=False, highlight=False, emoji=False)


def say(text: str | Text) -> None:
    """Print `text` without wrapping it, so that paths and commands can be copied."""
    console.print(text, soft_wrap=True)


def progress_bar() -> progress.Progress:
    """Create a bar that redraws only when told to: a drawing thread would interrupt the work being timed."""
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        *(progress.BarColumn(), progress.TaskProgressColumn()),
        *(progress.TimeElapsedColumn(), progress.TimeRemainingColumn()),
    )
    return progress.Progress(
        *columns,
        console=console,
        auto_refresh=False,
        speed_estimate_period=3600,
        disable=not console.is_terminal,
    )


@contextmanager
def show_progress(description: str, total: float | None) -> Iterator[Advance]:
    """Show progress towards a `total` as a bar, for `Experiment.progress`.

    Without a total or a terminal, it prints only the `description`.
    """
    if total is None or not console.is_terminal:
        say(f"{description} ...")
        yield lambda amount: None
        return
    with progress_bar() as bar:
        task, drawn = bar.add_task(description, total=total), 0.0

        def advance(amount: float) -> None:
            nonlocal drawn
            bar.advance(task, amount)
            if time.monotonic() - drawn > REFRESH_S:
                drawn = time.monotonic()
                bar.refresh()

        yield advance


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> None:
    """Print `rows` under a `title` and a `header`. The first `text_columns` align left, and
    the rest right.
    """
    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), pad_edge=False)
    for index, heading in enumerate(header):
        table.add_column(heading, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    if title:
        say(Text(title, "bold"))
    wide = Console(markup=False, highlight=False, emoji=False, width=PIPE_WIDTH)
    (console if console.is_terminal else wide).print(table)


def print_summary(run: Run) -> None:
    """Print the status of a `run`, the cause of any failure, and its headline metrics."""
    status = Text(run.verdict, "bold green" if run.verdict == "success" else "bold red")
    say(Text.assemble(f"{run.title}: ", status, f": {run.message}" if run.message else ""))
    if run.explanation:
        say(f"Cause: {run.explanation}.")
    if rows := [(label(name), number(run.metrics[name])) for name in headline([run]) if name in run.metrics]:
        print_table("", ("", ""), rows, text_columns=1)
