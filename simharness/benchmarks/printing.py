"""Printing a suite's tables in the terminal, for the bench and report commands."""

from simharness.launch.terminal import print_table, say
from simharness.results.markup import Table
from simharness.results.suite import SuiteResults
from simharness.results.summary import NOTE, suite_tables


def print_suite(suite: SuiteResults) -> None:
    """Print all the tables of a `suite`, and the note on how to read them."""
    print_tables(suite_tables(suite))
    say(NOTE)


def print_tables(tables: list[Table]) -> None:
    """Print each of the `tables` with its notes."""
    for table in tables:
        print_table(table.title, table.header, table.rows, table.text_columns)
        for note in table.notes:
            say(f"Note: {note}\n")
