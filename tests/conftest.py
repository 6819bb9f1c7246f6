import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", RAY_USAGE_STATS_ENABLED="0")
# Each core has a worker of its own, and compiling makes millions of objects that need no collecting.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
gc.set_threshold(50_000, 20, 20)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def registries(monkeypatch):
    """No plug-in that the test registers outlives it."""
    from simharness.launch.methods import KINDS  # after the variables above are set

    for registry in KINDS.values():
        monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture(scope="session")
def data():
    """The folder of public test files."""
    folder = os.environ.get("SIMHARNESS_TEST_DATA")
    if not folder:
        pytest.skip("SIMHARNESS_TEST_DATA is not set")
    return Path(folder).resolve()
