import os
import subprocess
import sys

import pytest

from simharness.core import jit
from simharness.core.paths import PACKAGE

SEARCHES = """
import hashlib
from planning_scenes import boxes
from simharness import planners

for seed in range(12):
    field = boxes(seed, (120, 60, 30), 90, 9, 0.1)
    plan = planners.create("bubblestar").plan(field, (0.43, 0.51, 1.37), (11.41, 5.47, 1.61), 0.2)
    print(plan.status, hashlib.sha256(plan.path.tobytes() + plan.corridor.tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_the_run_that_compiles_gives_the_same_bits_as_the_next(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
    first, second = (
        subprocess.run([sys.executable, "-c", SEARCHES], env=env, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
    assert "success" in first.stdout and first.stdout == second.stdout


def test_a_kernels_cache_follows_the_plain_modules_that_it_takes_constants_from():
    sources = jit._compiled_sources("simharness.mappers.oren.seeded.reseeding")
    assert all((PACKAGE / "core" / name).read_bytes() in sources for name in ("lanes.py", "memory.py"))
