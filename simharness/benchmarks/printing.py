"""A suite's tables in the terminal."""

from simharness.launch.terminal import print_table, say
from simharness.results.suite import SuiteResults
from simharness.results.tables import NOTE, suite_tables


def print_suite(suite: SuiteResults) -> None:
    for table in suite_tables(suite):
        print_table(table.title, table.header, table.rows, table.text_columns)
        for note in table.notes:
            say(f"Note: {note}\n")
    say(NOTE)
