"""Finding the commit of this copy. The build runs this file too, so it imports only the standard library."""

import subprocess
from pathlib import Path

STAMP = "COMMIT"  # a file in the built package


def commit_of(package: Path) -> str | None:
    """Return the commit of the `package` in this folder, or None if it is not known.

    It ends in `-dirty` if files had been edited. A built package has it in a file. Git is asked only in a
    simharness checkout, because an installed copy may lie inside some other repository.
    """
    if (package / STAMP).is_file():
        return (package / STAMP).read_text("ascii")
    if not (package.parent / ".git").exists():
        return None
    command = ["git", "--no-optional-locks", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        answer = subprocess.run(command, cwd=package.parent, capture_output=True, text=True, timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return answer.stdout.strip() or None
