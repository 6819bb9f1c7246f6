"""Keeps the manual's tables of results equal to the files that hold them.

    python -m tools.results                     rewrites every table in the pages
    python -m tools.results NAME SUITE_FOLDER   first records the measurement NAME from a finished suite

A page marks a table's place with `<!-- table: NAME -->` and `<!-- end -->`. NAME is a CSV file in
docs/measurements, whose first lines give its command, commit and machine, or else a table of scorecards.
"""

import csv
import os
import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simharness.benchmarks.jobs import MAPS
from simharness.core.errors import InputError
from simharness.results import leaderboard
from simharness.results.analysis.means import has_ended
from simharness.results.markup import Table
from simharness.results.scorecard import Scorecard, difference, read_scorecard, shared_tracks
from simharness.results.suite import read_suite
from tools.docstrings import ROOT
from tools.layouts import LAYOUTS

MEASUREMENTS = ROOT / "docs" / "measurements"
PUBLISHED = ROOT / "assets" / "scorecards"
FACTS = "command", "commit", "machine"
BLOCK = re.compile(r"(<!-- table: (\S+) -->\n).*?(<!-- end -->)", re.S)


def replication(cards: list[Scorecard]) -> Table:
    """The published verdicts, each beside the lead of the same method in `cards`, which flew other seeds."""
    table, by_name = leaderboard.verdicts(scorecards(PUBLISHED)), {card.name: card for card in cards}
    rows = []
    for row in table.rows:
        first, second = by_name[row[0]], by_name[row[1]]
        rows.append([*row, leaderboard.cell(difference(first, second, shared_tracks(first, second)), ".1f")])
    return table._replace(header=[*table.header, "Lead with other seeds"], rows=rows)


OF_SCORECARDS: dict[str, Callable[[list[Scorecard]], Table]] = {
    "ranking": leaderboard.ranking,
    "tracks": leaderboard.by_track,
    "failures": leaderboard.failures,
    "verdicts": replication,
}
"""NAME may be one of these, for the published scorecards, or `FOLDER/` and one, for a folder of others."""


def pages() -> list[Path]:
    """The pages that have a table of results."""
    found = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    return [page for page in found if BLOCK.search(page.read_text("utf-8"))]


def filled(page: Path) -> str:
    """The text of `page`, with each table as its file now has it."""
    return BLOCK.sub(lambda block: block[1] + _table(block[2], page) + block[3], page.read_text("utf-8"))


def scorecards(folder: Path) -> list[Scorecard]:
    """Those in `folder`, by falling score. They must all have flown the same flights."""
    (cards,) = leaderboard.groups([read_scorecard(path) for path in sorted(folder.rglob("*.json"))])
    return cards


def record(name: str, folder: Path) -> None:
    """Save the measurement `name`, which must be one of `LAYOUTS`, from the suite in `folder`.

    Raises:
        InputError: If the name is unknown, or the suite is unfinished, lacks a run that the table needs, or
            was run on more than one commit or machine.
    """
    if name not in LAYOUTS:
        raise InputError(f"there is no table '{name}'; the tables are {', '.join(LAYOUTS)}")
    suite = read_suite(folder)
    if not all(map(has_ended, suite.entries)):
        raise InputError(f"the suite in {folder} has not finished")
    origins = {_origin(entry.run.provenance) for entry in suite.entries}
    if len(origins) > 1:
        raise InputError(f"the suite in {folder} was run on more than one commit or machine")
    rows = list(LAYOUTS[name](suite))
    if len(rows) < 2:
        raise InputError(f"the suite in {folder} has no run for the table '{name}'")
    settings = [
        f"suite={suite.name}",
        f"parts={','.join(p for p in suite.parts if p != MAPS)}",
        *suite.overrides,
    ]
    if any(entry.run.provenance.get("concurrent_jobs", 1) > 1 for entry in suite.entries):
        settings.append("hydra/launcher=joblib")
    facts = f"python -m simharness.bench {shlex.join(settings)}", *origins.pop()
    with open(MEASUREMENTS / f"{name}.csv", "w", encoding="utf-8", newline="") as file:
        file.writelines(f"# {fact}: {value}\n" for fact, value in zip(FACTS, facts, strict=True))
        csv.writer(file, lineterminator="\n").writerows(rows)


def _origin(provenance: dict[str, Any]) -> tuple[str, str]:
    return provenance["commit"], f"{provenance['cores']} cores of {provenance['cpu']}"


def _table(name: str, page: Path) -> str:
    folder, _, kind = name.rpartition("/")
    if kind in OF_SCORECARDS:
        table = OF_SCORECARDS[kind](scorecards(MEASUREMENTS / folder if folder else PUBLISHED))
        return _markdown([table.header, *table.rows])
    path = MEASUREMENTS / f"{name}.csv"
    lines = path.read_text("utf-8").splitlines()
    facts = dict(line.removeprefix("# ").split(": ", 1) for line in lines[: len(FACTS)])
    if tuple(facts) != FACTS:
        raise ValueError(f"{path} must begin with its {', '.join(FACTS)}")
    link = Path(os.path.relpath(path, page.parent)).as_posix()
    source = f"[Measured]({link}) by `{facts['command']}` on {facts['machine']}.\n"
    return f"{_markdown(list(csv.reader(lines[len(FACTS) :])))}{source}\n"


def _markdown(rows: list[list[str]]) -> str:
    """Columns that begin with a number in every row are aligned to the right."""
    columns = zip(*rows[1:], strict=True)
    rule = ["---:" if all(re.match(r"[-–\d]|$", cell) for cell in cells) else "---" for cells in columns]
    return "\n" + "".join(f"| {' | '.join(row)} |\n" for row in (rows[0], rule, *rows[1:])) + "\n"


def write_tables() -> None:
    """Rewrite the tables of every page, and the leaderboard's figure."""
    for page in pages():
        page.write_text(filled(page), "utf-8", newline="\n")
    leaderboard.write_leaderboard(ROOT / "docs" / "images" / "standard.png", scorecards(PUBLISHED))


if __name__ == "__main__":
    if len(sys.argv) not in (1, 3):
        sys.exit(__doc__)
    if sys.argv[1:]:
        try:
            record(sys.argv[1], Path(sys.argv[2]))
        except InputError as error:
            sys.exit(str(error))
    write_tables()
