"""A MkDocs hook that brings the files which the manual links to from outside docs/ into the site.

On GitHub a link such as ../examples/point_mapper.py simply works. In the site it leads to a page under
repository/ that shows the file. A link to a missing file is left alone, so that a strict build refuses it.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
FOLDER = "repository"
AS_THEY_ARE = ".md", ".png", ".jpg", ".gif", ".svg", ".pdf", ".html"
LINK = re.compile(r"(?<=\]\()[^\s()#:]+(?=[#)])")  # the path in [text](path#anchor)

_origins: dict[str, Path] = {}
"""For each page whose links are rewritten, the folder that they start from."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add to the site's `files` whatever they link to outside docs/. `config` is the site's."""
    _origins.clear()
    _origins.update({file.src_uri: (DOCS / file.src_uri).parent for file in files.documentation_pages()})
    pages = list(files.documentation_pages())
    for page in pages:  # it grows, since README.md has links of its own
        for link in LINK.findall(page.content_string):
            target = _target(_origins[page.src_uri], link)
            if target is None or target.is_relative_to(DOCS) or files.get_file_from_path(_uri(target)):
                continue
            file = File.generated(
                config, _uri(target), content=_content(target), inclusion=InclusionLevel.NOT_IN_NAV
            )
            files.append(file)
            if target.is_dir() or target.suffix == ".md":
                _origins[file.src_uri] = target if target.is_dir() else target.parent
                pages.append(file)
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point the links in the `markdown` of a `page` at the places that their targets have in the site."""
    uri = page.file.src_uri

    def moved(link: re.Match[str]) -> str:
        target = _target(_origins[uri], link[0])
        return link[0] if target is None else posixpath.relpath(_uri(target), posixpath.dirname(uri) or ".")

    return LINK.sub(moved, markdown) if uri in _origins else markdown


def _target(origin: Path, link: str) -> Path | None:
    """The file or folder of the checkout that a link leads to, if there is one."""
    path = (origin / link).resolve()
    return path if path.is_relative_to(ROOT) and path.exists() else None


def _uri(path: Path) -> str:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix() if path.is_file() else "index.md"
    name = "/".join(part.lstrip(".") for part in path.relative_to(ROOT).parts)
    return f"{FOLDER}/{name}" + ("" if path.suffix in AS_THEY_ARE else ".md")


def _content(path: Path) -> str | bytes:
    if path.suffix in AS_THEY_ARE:
        return path.read_bytes()
    heading = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if each.is_file())
        return heading + "".join(f"- [`{name}`]({name})\n" for name in names)
    return f"{heading}````{path.suffix[1:]}\n{path.read_text('utf-8', 'replace')}\n````\n"
