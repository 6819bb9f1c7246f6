"""Tables as CSV, Markdown and LaTeX. Each escapes what a user typed, so that it stays plain text."""

import csv
import io
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

ABSENT = "–"
ROWS_PER_PAGE = 50
LINE_CHARACTERS, GAP_CHARACTERS, WIDEST_CELL = 125, 1.7, 70  # across a page, and between two columns
LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "±": r"$\pm$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "×": r"$\times$",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
    "²": "$^2$",
    "³": "$^3$",
}


class Table(NamedTuple):
    """A table whose cells are plain text, ready for any of the formats."""

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int
    """How many columns, from the left, hold words rather than numbers."""
    notes: tuple[str, ...] = ()
    """Remarks to print below it."""
    metrics: tuple[str, ...] = ()
    """The names of the metrics that it shows."""
    keys: int = 0
    """How many of the headings, from the left, are keys that the suite varies."""


def as_csv(rows: list[dict[str, Any]]) -> str:
    """Return `rows` as CSV text with a column for every key. A row that lacks a key leaves its cell empty."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    lines = [columns, *([row.get(column, "") for column in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows([_not_a_formula(cell) for cell in line] for line in lines)
    return text.getvalue()


def _not_a_formula(cell: Any) -> Any:
    """Put a quote before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    cell = _one_line(cell)
    is_number = re.fullmatch(r"[-+]?([\d.]+(e[-+]?\d+)?|inf)", cell)
    is_formula = cell.startswith(("=", "+", "-", "@")) and not is_number
    return f"'{cell}" if is_formula else cell


def markdown_text(text: str) -> str:
    """Return `text` on one line, with Markdown's and HTML's special characters escaped."""
    # An underscore inside a word is plain already, and escaping it would clutter every name.
    special = r"[\\`*|\[\]~$&]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", _one_line(text)).replace("<", "&lt;").replace(">", "&gt;")


def as_markdown(table: Table) -> str:
    """Return a `table` as Markdown, with its title as a heading and its notes below."""

    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    rule = ["---" if index < table.text_columns else "---:" for index in range(len(table.header))]
    lines = [line(map(markdown_text, row)) for row in (table.header, *table.rows)]
    notes = [f"\n**Note.** {markdown_text(note)}" for note in table.notes]
    return "\n".join([f"## {markdown_text(table.title)}", "", lines[0], line(rule), *lines[1:], *notes, ""])


def latex_text(text: str) -> str:
    """Return `text` on one line, with LaTeX's special characters escaped."""
    return "".join(LATEX.get(character, character) for character in _one_line(text))


def as_latex(table: Table, label: str = "", context: str = "") -> str:
    """Return a `table` as LaTeX floats that span the width of a page and need no package.

    A float cannot break across pages, so a long table becomes several. The first gets the `label`, and each
    caption ends with the sentences of `context`.
    """
    lines = np.cumsum([max(math.ceil(len(cell) / WIDEST_CELL) for cell in ("-", *row)) for row in table.rows])
    pages = [
        [row for row, line in zip(table.rows, lines, strict=True) if (line - 1) // ROWS_PER_PAGE == page]
        for page in np.unique((lines - 1) // ROWS_PER_PAGE)
    ] or [[]]
    continued = table._replace(title=f"{table.title} (continued)", notes=())
    return "\n".join(
        _float((continued if n else table)._replace(rows=rows), "" if n else label, context)
        for n, rows in enumerate(pages)
    )


def _columns(table: Table) -> list[str]:
    """Make each column as wide as its cells need, so that only the headings wrap.

    If that is too wide for the page, the cells wrap too.
    """
    columns = list(zip(table.header, *table.rows, strict=True))
    words = [max(len(word) for cell in column for word in cell.split() or [""]) for column in columns]
    whole = [min(max(map(len, column[1:]), default=0), WIDEST_CELL) for column in columns]
    least, wanted = np.add(words, 0.5), np.maximum(words, whole) + 0.5
    available = LINE_CHARACTERS - GAP_CHARACTERS * len(columns)
    share = np.clip((available - least.sum()) / max((wanted - least).sum(), 1), 0, 1)
    widths = least + share * (wanted - least)
    headings = np.maximum([len(heading) / 2 for heading in table.header], widths)  # two lines, if that fits
    widths = headings if headings.sum() <= available else widths * min(available / widths.sum(), 1)
    return [rf"p{{{width / LINE_CHARACTERS:.3f}\textwidth}}" for width in widths]


def _float(table: Table, label: str, context: str) -> str:
    alignment = "".join(_columns(table))
    sides = [
        r"\raggedright " if index < table.text_columns else r"\raggedleft "
        for index in range(len(table.header))
    ]
    header, *rows = (
        " & ".join(side + latex_text(cell) for side, cell in zip(sides, row, strict=True))
        + r" \tabularnewline"
        for row in (table.header, *table.rows)
    )
    caption = rf"\caption{{{latex_text(f'{table.title}. {context}' if context else table.title)}}}"
    return "\n".join(
        [
            r"\begin{table*}",
            r"\centering\scriptsize\setlength{\tabcolsep}{3pt}",
            caption + rf"\label{{{label}}}" * bool(label),
            *(rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *rows, r"\hline"),
            *(r"\end{tabular}", *(rf"\par {latex_text(note)}" for note in table.notes), r"\end{table*}", ""),
        ]
    )


def _one_line(text: str) -> str:
    return " ".join(text.split())
