"""What `make` does with the Pythons that it finds, and what works without the simulator's libraries."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from simharness import run
from simharness.results.commit import commit_of

ROOT = Path(__file__).parents[2]
# Stands in for an interpreter: it notes what it is asked, and installs nothing. Its pip prints more than a
# pipe holds, and complains as the real one does if the reader leaves early.
PYTHON = """#!/bin/sh
case "$*" in
  *version_info*) exit {unsuitable} ;;
  *"pip config"*) echo "$PIP_CONFIG"; (printf '%0500000d\\n' 0) || echo "Pipe to stdout was broken" >&2 ;;
  *"-m venv"*) rm -rf .venv; mkdir -p .venv/bin; cp "$0" .venv/bin/python ;;
  -m*) echo "{name} $*" >> asked ;;
esac
"""


def fake_python(path, suits):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(PYTHON.format(unsuitable=int(not suits), name=Path(path).name))
    Path(path).chmod(0o755)


@pytest.fixture
def make(tmp_path):
    program = shutil.which("make") or pytest.skip("make is not installed")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, name)
    fake_python("bin/python3", suits=False)
    for tool in ("rm", "mkdir", "cp", "touch", "date", "grep"):
        Path("bin", tool).symlink_to(shutil.which(tool))
    Path("bin/uname").write_text("#!/bin/sh\necho Linux\n")
    Path("bin/uname").chmod(0o755)

    def make(**variables):
        environment = {"PATH": str(tmp_path / "bin"), **variables}
        return subprocess.run([program, "run"], env=environment, capture_output=True, text=True)

    return make


def test_make_stops_with_one_line_without_a_suitable_python(make):
    done = make()
    (line,) = done.stderr.splitlines()
    assert done.returncode and "needs Python 3.11" in line and not Path(".venv").exists()


def test_make_finds_a_python_replaces_a_wrong_venv_and_takes_the_cpu_torch(make):
    fake_python("bin/python3.12", suits=True)
    fake_python(".venv/bin/python", suits=False)
    assert make().returncode == make().returncode == 0
    torch, ours, *runs = Path("asked").read_text().splitlines()
    assert torch.endswith("/whl/cpu torch") and ours.endswith("-e .")
    assert [line.split()[:3] for line in runs] == [["python3.12", "-m", "simharness.run"]] * 2


def test_make_leaves_torch_to_a_pip_with_its_own_wheels(make):
    fake_python("bin/python3.11", suits=True)
    done = make(PIP_CONFIG="global.find-links='wheels'")
    assert done.returncode == 0 and "broken" not in done.stderr
    assert "torch" not in Path("asked").read_text()


def test_the_library_imports_without_the_simulators_libraries():
    code = "import sys; sys.modules.update(embreex=None, pybullet=None); import simharness as s;"
    code += "s.Navigator, s.mappers.create('octomap'), s.planners.create('bubblestar')"
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"PYTHONPATH": str(ROOT)})


def test_a_run_without_embree_is_refused_at_once(room, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "embreex", None)
    assert run.main([*room, "mapper=truth", "hydra.run.dir=out"]) == 2
    assert "needs embreex" in capsys.readouterr().err


@pytest.mark.parametrize("through_an_archive", [False, True])
def test_an_installed_copy_knows_its_commit(through_an_archive):
    def built(target, source):
        subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", target], cwd=source, check=True)
        (file,) = Path(source, "dist").iterdir()
        shutil.unpack_archive(file, target, "zip" if target == "wheel" else None)
        return Path(target)

    def git(*arguments):
        alone = ["-c", "user.name=a", "-c", "user.email=a@b", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *alone, *arguments], cwd="clone", text=True).strip()

    needed = "pyproject.toml", "hatch_build.py", "README.md", "simharness/results/commit.py"
    for name in (*needed, "conf/config.yaml", "envs/forest.yaml", "assets/quadrotor.urdf"):
        Path("clone", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, Path("clone", name))
    assert commit_of(Path("clone/simharness")) is None
    for step in ("init", "add .", "commit -m first"):
        git(*step.split())
    source = next(built("sdist", "clone").iterdir()) if through_an_archive else "clone"
    assert commit_of(built("wheel", source) / "simharness") == git("rev-parse", "HEAD")
    Path("clone/README.md").write_text("changed")
    assert commit_of(Path("clone/simharness")) == git("rev-parse", "HEAD") + "-dirty"


def test_core_counts_heed_the_limits_that_launchers_do():
    """joblib reads this variable where it reads a cgroup's quota, which a test cannot set."""
    code = "from simharness.core import second_core; from simharness.results.provenance import provenance;"
    code += "print(second_core.is_free, provenance(1)['cores'])"
    limited = os.environ | {"LOKY_MAX_CPU_COUNT": "1", "PYTHONPATH": str(ROOT)}
    assert subprocess.check_output([sys.executable, "-c", code], env=limited).split() == [b"False", b"1"]
