import json
import os
import sys
from pathlib import Path

import pytest

from simharness.benchmarks import forking

pytestmark = pytest.mark.skipif(not forking.IS_SAFE, reason="workers are forked on Linux only")

SERVER = """
import json, os, time
import numpy as np
from simharness.benchmarks import forking

np.random.random()
done = []
folder = forking.serve(lambda folder: None)
done.append(folder.name)
facts = {"done": done, "draw": np.random.random(), "word": os.environ.get("WORD")}
print(json.dumps(facts | {"parent": os.getppid(), "pid": os.getpid()}))
time.sleep(600 * (folder.name == "hang"))
raise SystemExit(3)
"""


@pytest.fixture
def work(tmp_path):
    def run(name, timeout_s=60):
        (log := tmp_path / name / "log.txt").parent.mkdir()
        status = forking.run_forked([sys.executable, "-u", "-c", SERVER], Path.cwd(), log, timeout_s)
        return {"status": status} | json.loads(log.read_text())

    yield run
    forking.dismiss()


def test_workers_share_a_parent_and_nothing_else(work, monkeypatch):
    first, second = work("a"), work("b \N{SNOWMAN}")
    assert first["parent"] == second["parent"] and first["status"] == second["status"] == 3
    assert second["done"] == ["b \N{SNOWMAN}"] and first["draw"] != second["draw"]
    monkeypatch.setenv("WORD", "new")
    assert work("c")["word"] == "new"


def test_a_worker_out_of_time_is_ended_and_the_next_one_runs(work):
    work("a")
    stopped = work("hang", 1)
    assert stopped["status"] is None
    for process in ("pid", "parent"):
        with pytest.raises(ProcessLookupError):
            os.kill(stopped[process], 0)
    assert work("b")["status"] == 3
