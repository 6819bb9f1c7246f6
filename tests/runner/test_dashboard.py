"""The real W&B client, offline, and what it wrote."""

import json
import shutil
from pathlib import Path

import pytest

from simharness import bench, run
from simharness.results import dashboard, read_run

wandb = pytest.importorskip("wandb")


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    yield
    wandb.teardown()


def records(folder):
    """The transaction log, by kind. It is LevelDB's log format after a 7-byte header."""
    from wandb.proto.wandb_internal_pb2 import Record

    wandb.teardown()  # its service writes the end of the log as it stops
    (path,) = Path(folder).glob("wandb/offline-run-*/*.wandb")
    data, at, payload, found = path.read_bytes(), 7, b"", {}
    while at + 7 <= len(data):
        size, kind = int.from_bytes(data[at + 4 : at + 6], "little"), data[at + 6]
        payload, at = payload + data[at + 7 : at + 7 + size], at + 7 + size
        if kind in (1, 4):  # a whole record, or its last part
            record, payload = Record.FromString(payload), b""
            name = record.WhichOneof("record_type")
            found.setdefault(name, []).append(getattr(record, name))
        if -at % 32768 < 7:
            at += -at % 32768
    return found


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def test_a_run_is_logged_offline(room, capsys):
    assert run.main([*room, "mapper=octomap", "logger=wandb", "hydra.run.dir=out"]) == 0
    assert Path(capsys.readouterr().out.partition("wandb sync ")[2].strip()).is_dir()
    logged = records("out")
    assert values(logged["run"][0].config.update)["mapper"]["name"] == "octomap"
    summary = values(item for record in logged["summary"] for item in record.update)
    assert read_run("out").metrics.items() <= summary.items() and summary["status"] == "success"
    history = values(item for record in logged["history"] for item in record.item)
    assert {f"series/{name}" for name in ("speed_mps", "tracking_error_m", "clearance_m", "update_hz")} < set(
        history
    )
    kinds = {key.removesuffix("._type"): kind for key, kind in history.items() if key.endswith("._type")}
    assert (kinds["overview"], kinds["scene"], kinds["tables/metrics"]) == (
        "image-file",
        "object3D-file",
        "table-file",
    )
    assert (kinds["flight"], kinds["tables/corridor"]) == ("video-file", "table-file")
    (artifact,) = (artifact for artifact in logged["artifact"] if artifact.type == "map")
    assert [entry.path for entry in artifact.manifest.contents] == ["map.npz"]
    staged = [entry.local_path for each in logged["artifact"] for entry in each.manifest.contents]
    assert len(staged) > 5 and all(Path(path).is_relative_to(Path("out").resolve()) for path in staged)


@pytest.mark.slow
def test_a_suites_runs_share_a_group_with_its_charts():
    arguments = [
        "suite=search2d",
        "measure.pairs=3",
        "measure.refine=1",
        "logger=wandb",
        "hydra.run.dir=night",
    ]
    assert bench.main([*arguments, "+suite.parts.search2d.charts=[search/astar_ms]"]) == 0
    summary, job = records("night"), records(next(Path("night/runs").iterdir()))
    assert summary["run"][0].run_group == job["run"][0].run_group == "night"
    assert summary["run"][0].run_id != job["run"][0].run_id
    keys = values(item for record in summary["history"] for item in record.item)
    assert {key.partition("/")[0] for key in keys} >= {"tables", "figures", "charts"}


def test_infinite_options_are_logged(flown, tmp_path):
    logged = read_run(shutil.copytree(flown, tmp_path / "run"))
    logged.config["planner"] |= {"budget": float("inf"), "prior": float("nan")}
    assert "wandb sync" in dashboard.log_run(logged, None, project="p")
    options = values(records(logged.folder)["run"][0].config.update)["planner"]
    assert (options["budget"], options["prior"]) == ("inf", "nan")


def test_a_failure_of_the_client_is_only_reported(flown, tmp_path):
    folder = shutil.copytree(flown, tmp_path / "run")
    message = dashboard.log_run(read_run(folder), None, project="not/a/valid/name")
    assert message.startswith("W&B failed") and read_run(folder).status == "success"


@pytest.mark.slow
def test_a_scorecard_is_logged_as_a_table():
    flight = ["suite=standard", "parts=moving", "level=1", "env.layout=1", "navigator=primitives"]
    assert bench.main([*flight, "logger=wandb", "hydra/launcher=basic", "hydra.run.dir=out"]) == 0
    content = json.loads(Path("out/scorecard.json").read_text())
    summary = values(item for record in records("out")["summary"] for item in record.update)
    assert summary["score"] == pytest.approx(content["score"], abs=1e-3) and summary["comparable"] is False
    (file,) = Path("out").glob("wandb/offline-run-*/files/media/table/tables/scorecard*.json")
    table = json.loads(file.read_text())
    assert content["flights"][0].items() < dict(zip(table["columns"], table["data"][0], strict=True)).items()
