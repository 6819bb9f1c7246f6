"""Tables as CSV, Markdown and LaTeX. In each, what a user typed stays text."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

ABSENT = "–"
ROWS_PER_PAGE = 50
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
    "²": "$^2$",
    "³": "$^3$",
}


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int
    """How many columns, from the left, hold words rather than numbers."""
    notes: tuple[str, ...] = ()


def as_csv(rows: list[dict[str, Any]]) -> str:
    """One column for every key; a row that lacks it leaves the cell empty."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    lines = [columns, *([row.get(column, "") for column in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows([_not_a_formula(cell) for cell in line] for line in lines)
    return text.getvalue()


def _not_a_formula(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = _one_line(cell)
    is_number = re.fullmatch(r"[-+]?([\d.]+(e[-+]?\d+)?|inf)", cell)
    is_formula = cell.startswith(("=", "+", "-", "@")) and not is_number
    return f"'{cell}" if is_formula else cell


def markdown_text(text: str) -> str:
    # An underscore inside a word is plain already, and escaping it would clutter every name.
    special = r"[\\`*|\[\]~$&]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", _one_line(text)).replace("<", "&lt;").replace(">", "&gt;")


def as_markdown(table: Table) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    rule = ["---" if index < table.text_columns else "---:" for index in range(len(table.header))]
    lines = [line(map(markdown_text, row)) for row in (table.header, *table.rows)]
    notes = [f"\n**Note.** {markdown_text(note)}" for note in table.notes]
    return "\n".join([f"## {markdown_text(table.title)}", "", lines[0], line(rule), *lines[1:], *notes, ""])


def latex_text(text: str) -> str:
    return "".join(LATEX.get(character, character) for character in _one_line(text))


def as_latex(table: Table) -> str:
    """It needs no package. A float cannot break across pages, so a long table becomes several."""
    pages = [table.rows[at : at + ROWS_PER_PAGE] for at in range(0, len(table.rows) or 1, ROWS_PER_PAGE)]
    continued = table._replace(title=f"{table.title} (continued)", notes=())
    return "\n".join(_float((continued if n else table)._replace(rows=rows)) for n, rows in enumerate(pages))


def _float(table: Table) -> str:
    alignment = "l" * table.text_columns + "r" * (len(table.header) - table.text_columns)
    header, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in (table.header, *table.rows))
    return "\n".join(
        [
            *(r"\begin{table*}", r"\centering\footnotesize", rf"\caption{{{latex_text(table.title)}}}"),
            *(rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *rows, r"\hline"),
            *(r"\end{tabular}", *(rf"\par {latex_text(note)}" for note in table.notes), r"\end{table*}", ""),
        ]
    )


def _one_line(text: str) -> str:
    return " ".join(text.split())
