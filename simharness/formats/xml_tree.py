"""The one place where XML is parsed: without entities, within limits, and as leniently as Gazebo does."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from simharness.core.errors import InputError
from simharness.formats.limits import MAX_XML_DEPTH, MAX_XML_ELEMENTS

# What TinyXML lets pass: "--" in a comment, a late declaration, a bare "&". An unclosed part runs to the end.
_LAX = re.compile(
    r"<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|(<!\[CDATA\[.*?(?:]]>|\Z))|&(?!#|(?:amp|lt|gt|quot|apos);)", re.S
)
_LINE = "#line"  # no real attribute can have this name


def parse_xml(text: str, max_elements: int = MAX_XML_ELEMENTS) -> Element:
    """Return the root element of the XML in `text`. Tags keep their prefixes, which need not be declared.

    Raises:
        InputError: If it is not XML, defines entities, is nested too deeply or has over `max_elements`.
    """
    parser, builder = expat.ParserCreate(), TreeBuilder()
    depth = elements = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, elements
        depth, elements = depth + 1, elements + 1
        if depth > MAX_XML_DEPTH:
            raise InputError(f"its XML is nested past the limit of {MAX_XML_DEPTH:,} levels")
        if elements > max_elements:
            raise InputError(f"its XML is past the limit of {max_elements:,} elements")
        builder.start(tag, attributes | {_LINE: str(parser.CurrentLineNumber)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def doctype(name: str, system: str | None, public: str | None, has_definitions: bool) -> None:
        if has_definitions:
            raise InputError("its DOCTYPE defines XML entities or defaults, which are never expanded")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, doctype
    parser.buffer_text = True
    try:
        parser.Parse(_LAX.sub(_strict, text), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno}: it is truncated, damaged or not XML ({cause})") from None
    return builder.close()


def _strict(found: re.Match[str]) -> str:
    return "&amp;" if found[0] == "&" else found[1] or "\n" * found[0].count("\n")


def attributes_of(element: Element) -> dict[str, str]:
    """Return the attributes of `element`, without the line number that `parse_xml` adds."""
    return {name: value for name, value in element.items() if name != _LINE}


def check_attributes(element: Element, *known: str) -> None:
    """Raise `InputError` if `element` has an attribute that is not in `known` and has no prefix.

    Where every attribute has a default, a misspelt one would go unnoticed. A prefix marks an extension.
    """
    for name in attributes_of(element):
        if name not in (*known, "xmlns") and ":" not in name:
            raise fault(element, f"has the attribute {name[:40]!r}, which is not one of {', '.join(known)}")


def fault(element: Element, problem: str) -> InputError:
    """Return an error that gives the line and the tag of `element`, followed by the words `problem`."""
    return InputError(f"line {element.get(_LINE)}: <{element.tag[:40]}> {problem}")
