"""The generated pages match the code, and the code describes all that they show."""

import ast
import re
import subprocess
import sys
import tomllib

import pytest
import yaml

import simharness
from tools.docstrings import MISSING, ROOT, inline, table
from tools.reference import PAGES


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    """The pages' text, from a new process: other tests register plug-ins in place of built-in methods."""
    folder = tmp_path_factory.mktemp("reference")
    subprocess.run([sys.executable, "-m", "tools.reference", folder], cwd=ROOT, check=True)
    return {path: (folder / path).read_text("utf-8") for path in PAGES}


@pytest.mark.parametrize("path", PAGES)
def test_a_page_is_what_the_code_generates(generated, path):
    is_current = (ROOT / path).read_text("utf-8") == generated[path]
    assert is_current, f"{path} is out of date: run `make reference`"


@pytest.mark.parametrize("path", PAGES)
def test_every_key_and_name_has_a_description(generated, path):
    heading, missing = "", []
    for line in generated[path].splitlines():
        heading = line if line.startswith("#") else heading
        missing += [f"{heading}: {line}"] * (MISSING in line)
    assert not missing, "\n".join(missing)


def undocumented(body, owner=None):
    """The public definitions in `body` that have no docstring, or whose docstring leaves out an argument."""
    for node in body:
        if not isinstance(node, ast.FunctionDef | ast.ClassDef):
            continue
        if node.name.startswith("_") and node.name not in ("__init__", "__call__"):
            continue
        if any(ast.unparse(each).endswith(("setter", "overload")) for each in node.decorator_list):
            continue
        name, docstring = f"{owner.name}.{node.name}" if owner else node.name, ast.get_docstring(node) or ""
        if node.name == "__init__":  # its arguments may be described in the class's docstring
            docstring += ast.get_docstring(owner) or " "
        if not docstring:
            yield name
        elif isinstance(node, ast.FunctionDef):
            for each in (*node.args.posonlyargs, *node.args.args, *node.args.kwonlyargs):
                is_named = re.search(rf"`{each.arg}`|^\s*{each.arg}:", docstring, re.M)
                if not (is_named or each.arg in ("self", "cls") or each.arg.startswith("_")):
                    yield f"{name}({each.arg})"
        if isinstance(node, ast.ClassDef):
            yield from undocumented(node.body, node)


def test_every_public_definition_describes_its_arguments():
    faults = [
        f"{path.relative_to(ROOT)}: {name}"
        for path in sorted((ROOT / "simharness").rglob("*.py"))
        for name in undocumented(ast.parse(path.read_text("utf-8")).body)
    ]
    assert not faults, "\n".join(faults)


def test_a_missing_docstring_or_argument_is_noticed():
    source = '''
def bare(): ...
def _private(a): ...
class Thing:
    """Args:
    size: Metres.
    """
    def __init__(self, size, mass): ...
    def move(self, to, *, speed):
        """Fly `to` a point."""
'''
    assert list(undocumented(ast.parse(source).body)) == ["bare", "Thing.__init__(mass)", "Thing.move(speed)"]


def test_a_docstrings_characters_do_not_break_the_markdown():
    text = inline("Bubble* and A*\n  give |d| < `a | b`, or `a * b`: see docs/ros.md.")
    assert table(["Key"], [[text]]).splitlines()[-1] == (
        r"| Bubble\* and A\* give &#124;d&#124; &lt; <code>a &#124; b</code>, or `a * b`: "
        "see [ros.md](../ros.md). |"
    )


def test_the_citation_is_valid_and_names_this_version():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.citation-file-format"]
    subprocess.run([*command, "--force-filetype", "yaml", ROOT / "CITATION.cff"], check=True)
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert citation["version"] == project["version"] == simharness.__version__
