"""A run's flight as a mission for an autopilot."""

from pathlib import Path

import numpy as np

from simharness.core.errors import InputError
from simharness.core.mission import KeepOut
from simharness.formats.exports.missions import Origin, Stop, straight_legs, write_plan
from simharness.results.folder import Run

STANDING_M = 0.07  # from the hull to the nearest surface
MAX_COORDINATE_M = 20_000.0


def export_mission(path: Path, run: Run, origin: Origin) -> list[str]:
    """Write the legs that follow the true flight within its true clearance. Returns notes for the user."""
    flown, gaps = run.flight[:, 1:4], run.details["clearance"]
    if run.status != "success" or len(flown) < 2 or len(gaps) != len(flown):
        raise InputError(f"{run.folder}: a mission is made of a flight that succeeded, and this is none")
    if np.abs(flown).max() > MAX_COORDINATE_M:
        raise InputError(
            f"{run.folder}: the flight is over {MAX_COORDINATE_M / 1000:g} km from the world's origin"
        )
    clearance, radius = run.setting("limits.clearance", 0.35), run.setting("vehicle.radius", 0.2)
    takes_off, lands = (gaps[[0, -1]] < radius + STANDING_M).tolist()
    home_z = flown[0, 2] - gaps[0] if takes_off else 0.0
    room = np.minimum(gaps, KeepOut.of_rows(run.details["keep_out"]).distance(flown)) - clearance
    aloft = np.flatnonzero(room >= 0)
    first, last = (
        aloft[0] if takes_off and len(aloft) else 0,
        aloft[-1] if lands and len(aloft) else len(flown) - 1,
    )
    stops = {
        int(np.clip(np.searchsorted(run.flight[:, 0], left), first, last)) - first: Stop(
            dwell, None if np.isnan(yaw) else yaw
        )
        for left, dwell, yaw in run.details["stops"].tolist()
    }
    flown, room = flown[first : last + 1], room[first : last + 1]
    if flown[:, 2].min() <= home_z and not takes_off:
        raise InputError(
            f"{run.folder}: the flight starts in the air and goes below z = 0, so its home is not known"
        )
    rows = straight_legs(flown, room, list(stops))
    at_corners = {rows.index(row): stop for row, stop in stops.items()}
    write_plan(path, flown[rows], at_corners, origin, float(home_z), run.setting("limits.v_max", 4.0), lands)
    notes = [f"{len(rows)} waypoints"]
    notes += ["it takes off from z = 0 under the start, through space that was not flown"] * (not takes_off)
    if room.min() < 0:
        notes.append(
            f"the flight itself came {-room.min():.2f} m inside the clearance, and so do the legs there"
        )
    return notes
