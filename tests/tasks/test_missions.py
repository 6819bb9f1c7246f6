"""Waypoints and keep-out zones, from the world file to the exported mission."""

import json
import math
from itertools import pairwise

import numpy as np
import pytest
import trimesh
from navigation_scenes import GOAL, Flight, camera
from task_helpers import OPEN, Blind, fly, perform, room
from world_helpers import write_obj

from simharness import InputError, export, navigation, run
from simharness.core.mission import KeepOut
from simharness.formats.exports.missions import Origin
from simharness.navigation.airspace import Airspace, zones
from simharness.results import read_run
from simharness.sim.config import SensorConfig
from simharness.worlds import load_world
from simharness.worlds.world import with_zones

ZONES = [{"box": [[2.2, 0, 0], [2.8, 2.5, 3]]}, {"cylinder": {"center": [7, 4], "radius": 0.5, "z": [0, 2]}}]
MISSION = f"""meshes: [room.obj]
start: [1.2, 1.5, 0.2]
keep_out: {json.dumps(ZONES)}
waypoints:
  - {{position: [3.8, 1.5, 1.4], yaw_deg: 90, dwell_s: 1}}
  - {{position: [5, 1.5, 1.4]}}   # in the wall
  - {{position: [2.5, 1, 1]}}     # in a zone
  - {{position: [3.8, 3, 1.6], look_at: [8, 1, 1.6]}}   # behind the wall
  - {{position: [3, 4.5, 1.2], look_at: [3, 6, 1.5]}}
"""


def test_the_distance_to_zones_is_that_of_their_mesh_in_python_and_in_compiled_code():
    keep_out, world = KeepOut(ZONES), room()
    points = np.random.default_rng(0).uniform([0, 0, 0], [10, 6, 3.5], (300, 3))
    mesh = trimesh.Trimesh(*with_zones(np.empty((0, 3)), np.empty((0, 3), int), keep_out, world.bounds))
    assert mesh.is_volume and mesh.volume == pytest.approx(4.5 + math.pi / 2, rel=0.01)
    nearest = trimesh.proximity.closest_point_naive(mesh, points)[1]
    is_outside = keep_out.distance(points) > 0
    np.testing.assert_allclose(keep_out.distance(points)[is_outside], nearest[is_outside], atol=0.005)
    assert 0 < (~is_outside).sum() < 20
    compiled = Airspace(world.field, world.bounds, 0.35, None, solids=zones(keep_out)).to_unseen(points)
    np.testing.assert_allclose(compiled, keep_out.distance(points), atol=1e-9)


@pytest.fixture(scope="module", params=["plan", "navigate"])
def flown(request, tmp_path_factory):
    folder, world = tmp_path_factory.mktemp("mission"), room()
    write_obj(folder / "room.obj", (world.vertices, world.faces))
    (folder / "site.yaml").write_text(MISSION)
    options = [f"task={request.param}", "mapper=octomap", f"figures={request.param == 'navigate'}"]
    options += ["sensor.width=80", "sensor.height=60", "sensor.rate_hz=10", "task.keep_map=false"]
    assert (
        run.main(
            [*options, "env=file", f"env.path={folder / 'site.yaml'}", f"hydra.run.dir={folder / 'run'}"]
        )
        == 0
    )
    return read_run(folder / "run")


def test_it_takes_off_visits_what_it_can_and_lands_where_it_began(flown):
    rows, flight = flown.waypoints, flown.flight
    assert flown.verdict == "success, 2 waypoints skipped"
    assert [row["status"] for row in rows] == ["reached", "skipped", "skipped", "reached", "reached"]
    assert [row["look_at_seen"] for row in rows] == ["", "", "", "false", "true"]
    assert rows[1]["message"] and "keep-out" in rows[2]["message"]
    assert (
        flown.metrics["waypoints/max_miss_m"] < 0.05 and flown.metrics["waypoints/max_heading_error_deg"] < 3
    )
    is_there = np.linalg.norm(flight[:, 1:4] - [3.8, 1.5, 1.4], axis=1) < 0.05
    is_facing = np.abs(np.angle(np.exp(1j * (flown.details["yaw"] - math.pi / 2)))) < 0.05
    assert (is_there & is_facing).sum() >= 120 and flight[is_there, 0][0] == pytest.approx(
        float(rows[0]["arrival_s"]), abs=0.5
    )
    np.testing.assert_allclose(flight[[0, -1], 1:4], [[1.2, 1.5, 0.2]] * 2, atol=0.07)
    assert flown.metrics["flight/keep_out_s"] == 0 and KeepOut(ZONES).distance(flight[:, 1:4]).min() > 0.3


def test_the_missions_legs_keep_the_clearance_on_the_earth(flown, tmp_path):
    path, pyproj = tmp_path / "route.plan", pytest.importorskip("pyproj")
    assert export.main([str(flown.folder), str(path), "--origin", "-33.9,151.2,40"]) == 0
    mission = json.loads(path.read_text())["mission"]
    assert [item["command"] for item in mission["items"]] == [
        22,
        178,
        *[16] * (len(mission["items"]) - 3),
        21,
    ]
    legs = np.array([item["params"] for item in mission["items"] if item["command"] == 16], float)
    local = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +step +proj=topocentric +lat_0=-33.9 +lon_0=151.2 +h_0=40"
    )
    points = np.column_stack(
        local.transform(legs[:, 5], legs[:, 4], legs[:, 6] + mission["plannedHomePosition"][2])
    )
    along = np.concatenate([np.linspace(*ends, 200) for ends in pairwise(points)])
    assert (
        len(points) < 30 and min(room().distance(along).min(), KeepOut(ZONES).distance(along).min()) > 0.325
    )
    (held,) = np.flatnonzero(legs[:, 0] == 1)
    assert legs[held, 3] == 0 and points[held] == pytest.approx([3.8, 1.5, 1.4], abs=0.05)  # it faces north


def test_a_far_point_lies_where_proj_puts_it():
    pipeline = "+proj=pipeline +step +proj=cart +step +proj=topocentric +lat_0=61 +lon_0=179.99 +h_0=900"
    local = pytest.importorskip("pyproj").Transformer.from_pipeline(pipeline)
    longitude, latitude, _ = local.transform(3000, -4000, 50, direction="INVERSE")
    assert Origin(61, 179.99, 900).place([3000, -4000, 50]) == pytest.approx([latitude, longitude], abs=1e-8)


def test_a_trespass_is_timed_from_outside_and_any_navigator_is_led_through_waypoints():
    stop = {"position": [7, 4.8, 1.4], "yaw_deg": 40, "dwell_s": 0.5}
    outcome = fly(
        room(**OPEN, keep_out=[{"box": [[3, 4, 0], [5, 6, 3]]}], waypoints=[stop]), lambda: Blind(1.0)
    )
    assert outcome.status == "success" and outcome.metrics["flight/keep_out_s"] == pytest.approx(2, abs=0.1)
    assert outcome.metrics["waypoints/max_heading_error_deg"] == pytest.approx(40, abs=1)


def test_the_navigator_without_a_map_keeps_out_too():
    world = room(**OPEN, keep_out=[{"cylinder": {"center": [3, 4.9], "radius": 0.4}}])
    sensor = SensorConfig(width=64, height=48, rate_hz=10)
    outcome = perform(
        world, "navigate", make_navigator=lambda facts: navigation.create("primitives", facts), sensor=sensor
    )
    assert outcome.status == "success" and world.keep_out.distance(outcome.flight[:, 1:4]).min() > 0.3


def test_the_navigator_flies_waypoints_by_itself():
    flight = Flight(camera(), keep_out=[{"box": [[2, -3, 0], [2.5, -1, 3]]}])
    stops = [
        navigation.Waypoint([3, 1.5, 1.5], yaw_deg=180, dwell_s=1),
        [2.2, -2, 1],
        {"position": [4.05, 0, 1.5]},
    ]
    flight.navigator.set_goal(GOAL, yaw=-1.0, waypoints=stops)
    assert flight.run(60) == "arrived" and math.dist(flight.state[0], GOAL) < 0.01
    assert math.remainder(flight.state[2] + 1, math.tau) == pytest.approx(0, abs=0.02)
    assert [visit.status for visit in flight.navigator.visits] == ["reached", "skipped", "skipped"]
    is_held = np.linalg.norm(flight.column("position") - [3, 1.5, 1.5], axis=1) < 0.01
    assert (is_held & (np.cos(flight.column("yaw")) < -0.999)).sum() * 0.02 >= 1
    with pytest.raises(InputError, match="keep-out"):
        flight.navigator.set_goal([2.2, -2, 1])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"waypoints": [{"yaw_deg": 0}]}, "waypoint 1 of waypoints: it needs a position"),
        ({"waypoints": [{"position": [5, 5, 1], "yaw_deg": 0, "look_at": [0, 0, 0]}]}, "not both"),
        ({"waypoints": [{"position": [5, 5, 1], "dwell": 2}]}, "dwell_s"),
        ({"waypoints": [[500, 5, 1]]}, "waypoint .* is outside"),
        ({"waypoints": [[5, 5, 1]], "via": [[6, 6, 1]]}, "via"),
        ({"keep_out": [{"sphere": 1}]}, "zone 1 of keep_out"),
        ({"keep_out": [{"cylinder": {"center": [1, 1]}}]}, "radius"),
        ({"keep_out": [{"box": [[-9, -9, -9], [99, 99, 99]]}]}, "start .* is in a keep-out zone"),
    ],
)
def test_a_bad_mission_is_refused_by_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        load_world("garage", **options)
