"""Write a run's map, trajectory, frames or video: python -m simharness.export RUN_DIR OUTPUT..."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from simharness.core.arrays import as_positive
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.formats.exports.bags import BAG_SUFFIXES
from simharness.formats.exports.datasets import LAYOUTS
from simharness.formats.exports.flights import check_new_folder, export_bag, export_folder
from simharness.formats.exports.maps import MESH_SUFFIXES, write_cloud, write_mesh, write_octomap
from simharness.formats.exports.missions import Origin
from simharness.formats.exports.trajectories import write_polynomials, write_tum
from simharness.formats.recording import Recording, open_recording
from simharness.launch.messages import exit_status
from simharness.mappers import load_map, load_seen
from simharness.results.autopilots import TOLERANCE_M, export_crazyflie, export_mission
from simharness.results.folder import FILES, Run, read_run
from simharness.results.replay import video
from simharness.trajectory import Trajectory
from simharness.trajectory.refit import without_instants

__all__ = ["main"]

RESOLUTION_RANGE_M = 0.01, 10.0
OUTPUTS = (
    f"{' '.join(MESH_SUFFIXES)} (the map's surface), .bt (the map as an OctoMap), "
    ".tum .txt (the trajectory as TUM poses), .csv (its polynomial coefficients), "
    ".plan (a QGroundControl mission), .mp4 .gif (a video of the flight), "
    f"{' '.join(BAG_SUFFIXES)} (record=true's frames; or give a folder, and --layout {'|'.join(LAYOUTS)})"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the export command.

    Args:
        argv: The command's arguments. By default they are those of the command line.

    Returns:
        The exit status: 0 on success, and 2 for bad input.
    """
    parser = argparse.ArgumentParser("python -m simharness.export", description=__doc__.partition(":")[0])
    parser.add_argument("folder", type=Path, metavar="RUN_DIR", help="a finished run")
    parser.add_argument("outputs", nargs="+", type=Path, metavar="OUTPUT", help=f"by extension: {OUTPUTS}")
    parser.add_argument("--resolution", type=float, default=0.1, help="metres; a grid's .bt keeps its own")
    parser.add_argument(
        "--layout",
        choices=["xyz", "crazyswarm", *LAYOUTS],
        default="xyz",
        help="of a .csv's columns; or the data set that a folder of frames is written as",
    )
    parser.add_argument("--points", action="store_true", help="in a bag, write depth images as point clouds")
    parser.add_argument(
        "--layer",
        choices=["map", "unseen"],
        default="map",
        help="what a .ply holds: the map's surface, or points on the true surface that was not seen",
    )
    parser.add_argument(
        "--origin", metavar="LAT,LON,ALT", help="for a .plan: where the world's (0, 0, 0) lies"
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=TOLERANCE_M,
        help="metres by which --layout crazyswarm's refit may stray",
    )
    words = list(sys.argv[1:] if argv is None else argv)
    if "--origin" in words[:-1]:  # or a southern latitude would be taken for an option
        at = words.index("--origin")
        words[at : at + 2] = [f"--origin={words[at + 1]}"]
    args = parser.parse_intermixed_args(words)
    return exit_status(lambda: _command(**vars(args)))


def _command(
    folder: Path,
    outputs: list[Path],
    resolution: float,
    layout: str,
    points: bool,
    layer: str,
    origin: str | None,
    tolerance: float,
) -> None:
    writers = dict(_WRITERS)
    if layout == "crazyswarm":
        writers[".csv"] = partial(_for_crazyflie, as_positive(tolerance, "--tolerance"))
    missions = [output for output in outputs if output.suffix.lower() == ".plan"]
    if bool(missions) != (origin is not None):
        raise InputError("a .plan needs --origin LAT,LON,ALT, which applies to nothing else")
    on_earth = Origin.parse(origin) if origin is not None else None
    if layer == "unseen":
        writers |= {".ply": _unseen}
        if {output.suffix.lower() for output in outputs} & {*MESH_SUFFIXES, ".bt"} != {".ply"}:
            raise InputError("--layer unseen is written as .ply, and in no other format of a map")
    run, (finest, coarsest) = read_run(folder), RESOLUTION_RANGE_M
    if not finest <= as_positive(resolution, "--resolution") <= coarsest:
        raise InputError(f"--resolution must be from {finest:g} to {coarsest:g} m, not {resolution:g}")
    bags = [output for output in outputs if output.suffix.lower() in BAG_SUFFIXES]
    folders = [
        output for output in outputs if output.suffix.lower() not in (*_WRITERS, *BAG_SUFFIXES, ".plan")
    ]
    if layout in LAYOUTS and not folders:
        raise InputError(f"--layout {layout} applies to a folder, and no output is one")
    if points and not bags:
        raise InputError("--points applies to a bag, and no output is one")
    for output in folders:
        if layout not in LAYOUTS:
            raise InputError(f"{output}: its extension must be one of {OUTPUTS}")
        check_new_folder(output)
    for output in outputs:
        if output.name.lower() in FILES and output.resolve().parent == folder.resolve():
            raise InputError(f"{output} is one of the run's own files: choose another name")
        if output.suffix.lower() in video.FORMATS:
            video.check_video(output, run)
    frames = _frames(run) if bags or folders else ()
    rate_hz = [sensor["rate_hz"] for sensor in run.setting("rig", [])] or run.setting("sensor.rate_hz", 30)
    began = float(run.details["flight_began_s"].sum()) if bags or folders else 0.0
    for output in outputs:
        notes: list[str] = []
        if output in bags:
            export_bag(output, frames, rate_hz, points)
            if began:
                notes.append(f"ROS has no time before 0, so its stamps are flight.csv's plus {began:.3f} s")
        elif on_earth and output in missions:
            notes = export_mission(output, run, on_earth)
        elif output in folders:
            notes = export_folder(output, _earlier(frames, began), rate_hz, layout)
            if began:
                notes.append("its frames are the survey's, so their times come before the flight's 0")
        else:
            notes = writers[output.suffix.lower()](output, run, resolution) or []
        if output in (*bags, *folders) and any(scan.time is None for scan in islice(frames, 1)):
            notes.append(
                "its frames were recorded without times, so they are spaced evenly at the sensor's rate"
            )
        print("\n  ".join([f"Wrote {output}", *notes]))


def _frames(run: Run) -> Recording:
    if not (run.folder / "recording").is_dir():
        raise InputError(f"{run.folder}: it holds no frames: simulate the flight with record=true")
    return open_recording(run.folder / "recording", check=False)


def _earlier(scans: Iterable[Scan], seconds: float) -> Iterator[Scan]:
    return (scan if scan.time is None else replace(scan, time=scan.time - seconds) for scan in scans)


def _mesh(path: Path, run: Run, resolution: float) -> None:
    write_mesh(path, *load_map(run.folder).mesh(resolution))


def _unseen(path: Path, run: Run, resolution: float) -> None:
    if "site/surface_seen" not in run.metrics:
        raise InputError(
            f"{run.folder}: it does not hold what was not seen. That takes a run of this version that maps a "
            "simulated world, with task.keep_map=true"
        )
    write_cloud(path, *np.hsplit(run.details["unseen"], 2))


def _octomap(path: Path, run: Run, resolution: float) -> None:
    write_octomap(path, load_map(run.folder), resolution, load_seen(run.folder / "map.npz"))


def _poses(path: Path, run: Run, resolution: float) -> None:
    flight, yaw = run.flight, run.details["yaw"]
    if not len(flight):
        raise _no_trajectory(run)
    write_tum(path, flight[:, 0], flight[:, 4:7], flight[:, 10:13], yaw if len(yaw) else 0.0)


def _polynomials(path: Path, run: Run, resolution: float) -> None:
    if not len(run.details["durations"]):
        raise _no_trajectory(run)
    flight = without_instants(Trajectory(run.details["coefficients"], run.details["durations"]))
    write_polynomials(path, flight.coefficients, flight.durations)


def _for_crazyflie(tolerance: float, path: Path, run: Run, resolution: float) -> list[str]:
    if not len(run.details["durations"]):
        raise _no_trajectory(run)
    return export_crazyflie(path, run, tolerance)


def _video(path: Path, run: Run, resolution: float) -> None:
    video.write_video(path, run)


def _no_trajectory(run: Run) -> InputError:
    task = run.setting("task.name", "?")
    return InputError(f"{run.folder}: it holds no trajectory (task={task}, status {run.status})")


_WRITERS: dict[str, Callable[[Path, Run, float], list[str] | None]] = {
    **dict.fromkeys(MESH_SUFFIXES, _mesh),
    ".bt": _octomap,
    ".tum": _poses,
    ".txt": _poses,
    ".csv": _polynomials,
    **dict.fromkeys(video.FORMATS, _video),
}

if __name__ == "__main__":
    sys.exit(main())
