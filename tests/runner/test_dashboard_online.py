"""The real W&B client against a server of our own, on loopback."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from wandb_server import KEY, Server

from simharness.results import dashboard, read_run

wandb = pytest.importorskip("wandb")
FORMAT_1 = Path(__file__).with_name("run_format_1")

pytestmark = pytest.mark.slow


@pytest.fixture
def server(tmp_path, monkeypatch):
    """With the files that `wandb login --host` leaves, and no variable that says the same."""
    with Server() as server:
        for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "WANDB_BASE_URL"):
            monkeypatch.delenv(name, raising=False)
        for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "NETRC"):
            monkeypatch.setenv(name, str(tmp_path / name))
        Path("WANDB_CONFIG_DIR").mkdir()
        Path("WANDB_CONFIG_DIR/settings").write_text(f"[default]\nbase_url = {server.url}\n")
        Path("NETRC").write_text(f"machine {server.url.removeprefix('http://')} login user password {KEY}\n")
        monkeypatch.setattr(dashboard, "MAX_STEPS", 5)
        wandb.teardown()
        assert wandb.setup().settings.base_url == server.url
        wandb.teardown()
        yield server
        wandb.teardown()
        server.shutdown()


def logged(name, shared=None):
    return dashboard.log_run(read_run(shutil.copytree(FORMAT_1, name)), None, shared, project="p")


def test_a_login_to_ones_own_server_is_used(server):
    assert logged("run").startswith(f"W&B: {server.url}/team/p/runs/")
    assert server.files["map/map.npz"] == (FORMAT_1 / "map.npz").read_bytes()
    assert {"map", "results"} < set(server.committed) and "flight/tracking_rmse_m" in server.streamed


@pytest.mark.parametrize("mode", ["offline", "disabled"])
def test_the_clients_own_switch_is_obeyed(server, mode):
    Path("wandb").mkdir()
    Path("wandb/settings").write_text(f"[default]\nmode = {mode}\n")  # as `wandb offline` writes it
    assert mode in logged("run") and server.requests == 0


def test_without_a_login_it_is_offline(server):
    Path("NETRC").unlink()
    assert dashboard.mode() == "offline" and server.requests == 0


@pytest.mark.parametrize("failure", [503, 403])
def test_an_outage_loses_nothing_and_holds_up_no_later_job(server, monkeypatch, failure):
    monkeypatch.setattr(dashboard, "UPLOAD_TIMEOUT_S", 60 if failure == 403 else 4)
    server.fails_at, server.failure = "map", failure
    failed, offline = logged("first", Path()).splitlines()
    assert failed.startswith("W&B failed (online)") and Path(offline.partition("sync ")[2]).is_dir()
    assert all(run in offline for run in server.runs)  # a sync completes the same run
    assert all(Path("first", file.name).read_bytes() == file.read_bytes() for file in FORMAT_1.iterdir())
    assert "does not wait" in logged("second", Path())
    assert [len(list(Path(name).glob("wandb/offline-run-*"))) for name in ("first", "second")] == [1, 1]


def test_a_folder_that_has_moved_syncs_every_file(server, monkeypatch):
    with monkeypatch.context() as cluster:
        cluster.setenv("WANDB_MODE", "offline")
        logged("cluster")
        wandb.teardown()
    (folder,) = Path(shutil.move("cluster", "laptop")).glob("wandb/offline-run-*")
    subprocess.run([sys.executable, "-m", "wandb", "sync", folder], check=True, timeout=120)
    for file in FORMAT_1.iterdir():
        assert server.files[f"run/results/{file.name}"] == file.read_bytes()
    assert any("metrics" in name for name in server.files) and "flight/tracking_rmse_m" in server.streamed
