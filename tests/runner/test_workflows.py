import subprocess
import sys
from pathlib import Path

WORKFLOWS = sorted((Path(__file__).parents[2] / ".github" / "workflows").glob("*.yml"))


def validate(*files):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows"]
    return subprocess.run([*command, *files]).returncode


def test_workflows_follow_githubs_schema(tmp_path):
    assert [path.stem for path in WORKFLOWS] == ["nightly", "tests"]
    assert validate(*WORKFLOWS) == 0
    (tmp_path / "broken.yml").write_text(WORKFLOWS[0].read_text().replace("runs-on", "run-on"))
    assert validate(tmp_path / "broken.yml") == 1
