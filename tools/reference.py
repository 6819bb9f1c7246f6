"""Regenerates the manual's reference pages from the code: python -m tools.reference [FOLDER]"""

import sys
from collections.abc import Callable
from pathlib import Path

from simharness.results import glossary
from tools import api_page, config_page
from tools.docstrings import ROOT

PAGES: dict[str, Callable[[], str]] = {
    "docs/reference/config.md": config_page.page,
    "docs/reference/api.md": api_page.page,
    "docs/metrics.md": glossary.manual_page,
}
"""Each page's path in the checkout, and the function that makes its text."""


def write_pages(root: Path) -> None:
    """Write every page under `root`, which is the checkout or a folder that stands in for it."""
    for path, text in PAGES.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(text(), "utf-8", newline="\n")


if __name__ == "__main__":
    write_pages(Path(sys.argv[1]) if sys.argv[1:] else ROOT)
