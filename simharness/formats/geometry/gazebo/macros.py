"""xacro, through its own package. That runs a file's expressions, so it is given only a `.xacro`."""

from pathlib import Path
from unittest import mock

from simharness.core.errors import InputError
from simharness.formats.files import check_file
from simharness.formats.geometry.gazebo.resources import Resources

SUFFIX = ".xacro"


def expanded(path: Path, text: str, resources: Resources) -> str:
    """Return the XML that `text`, the content of the xacro file at `path`, expands to.

    `$(find NAME)` is looked up in `resources` as `package://NAME` is. Any failure raises `InputError`.
    """
    import xacro

    def find(package: str) -> str:
        if not (found := resources.candidates(f"package://{package}", path)):
            raise InputError(f"cannot find the package {package[:80]!r}: put its parent on ROS_PACKAGE_PATH")
        return str(found[0].resolve())

    try:
        # It has no hook for this, and would ask an installed ROS 2.
        with mock.patch("xacro.substitution_args._eval_find", find):
            xacro.init_stacks(str(path))
            xacro.all_includes.clear()
            document = xacro.parse(text[text.find("?>") + 2 :] if text.lstrip().startswith("<?xml") else text)
            xacro.process_doc(document)
    except Exception as error:  # an expression may raise anything
        raise InputError(f"xacro cannot expand it: {' '.join(str(error).split())[:400]}") from error
    for included in xacro.all_includes:
        check_file(included)
    return str(document.toxml())
