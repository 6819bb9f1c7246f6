import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from simharness.benchmarks.processes import isolation

pytestmark = pytest.mark.skipif(not isolation.CAN_FORK, reason="workers are forked on Linux only")

JOB = """
import atexit, json, os, subprocess, time
import numpy as np

done = []

def main(folder):
    done.append(folder.name)
    facts = {"done": done, "draw": np.random.random(), "word": os.environ.get("WORD"), "parent": os.getppid()}
    if folder.name == "hang":
        forked = os.fork() or time.sleep(600)
        started = subprocess.Popen(["sleep", "600"], start_new_session=True).pid
        print(json.dumps({"processes": [os.getpid(), forked, started]}))
        time.sleep(600)
    atexit.register(print, json.dumps(facts))
    return 3
"""


@pytest.fixture
def work(tmp_path, monkeypatch):
    (tmp_path / "isolated_job.py").write_text(JOB)
    monkeypatch.syspath_prepend(tmp_path)

    def run(name, timeout_s=120):
        (log := tmp_path / name / "log.txt").parent.mkdir()
        status = isolation.call("isolated_job:main", log, tmp_path, timeout_s)
        return {"status": status} | json.loads(log.read_text())

    return run


def is_running(process):
    state = Path(f"/proc/{process}/stat")
    return state.exists() and state.read_text().rpartition(")")[2].split()[0] != "Z"


def test_workers_share_a_parent_and_nothing_else(work, monkeypatch):
    first, second = work("a"), work("b \N{SNOWMAN}")
    assert first["parent"] == second["parent"] and first["status"] == second["status"] == 3
    assert second["done"] == ["b \N{SNOWMAN}"] and first["draw"] != second["draw"]
    monkeypatch.setenv("WORD", "new")
    assert work("c")["word"] == "new"


def test_a_worker_out_of_time_is_ended_with_its_children_and_the_next_one_runs(work):
    work("a")
    stopped = work("hang", 2)
    time.sleep(0.2)
    assert stopped["status"] is None and not any(map(is_running, stopped["processes"]))
    assert work("b")["status"] == 3


def test_a_script_without_a_main_guard_is_not_run_again(tmp_path):
    (tmp_path / "script.py").write_text(
        "from pathlib import Path\nfrom simharness.benchmarks.processes import isolation\n"
        "print(isolation.call('builtins:print', Path('log.txt'), Path(), 60, fresh=True))"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True) == "0\n"
