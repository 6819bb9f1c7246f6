"""Every option and tunable of the Navigator, with its unit and its reason."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from simharness.core.airframe import GRAVITY
from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.mission import KeepOut, as_flight_bounds
from simharness.core.registry import unknown_name
from simharness.trajectory.request import JERK_PER_ACCELERATION, LEAST_JERK

CELL_M = 0.1
"""The side of a cell of observed space."""
MAX_START_CLEAR_M = 5.0


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Each name ends in its unit. Lengths in `clearances` scale with the vehicle; a `share` is of 1."""

    # The safety check
    tolerance_share: float = 0.14
    """Of the gap between hull and clearance. A noisy map may move so far before it rejects a trajectory."""
    rest_margin_clearances: float = 1 / 7
    """Beyond the clearance, wherever the vehicle stops, so that a corridor fits when it leaves."""
    prediction_s: float = 1.5
    """How far ahead a moving obstacle is predicted."""
    prediction_error_mps: float = 0.15
    """The rate at which a predicted obstacle is inflated."""
    track_error_m: float = 0.2
    """The most that an obstacle is inflated for the uncertainty of its track."""
    tilt_acceleration_radps2: float = 100.0
    """In roll and pitch, at the thrust of a hover. Tracking takes the rest of the default vehicle's 177."""

    # The belief
    depth_error_m: float = 0.12
    """Two measurements of one surface may differ by this,"""
    depth_error_per_m: float = 0.012
    """and by this times the depth squared, as a stereo camera's do."""
    memory_s: float = 3.0
    """Space that was last in view longer ago is looked at again before it is flown."""
    memory_m: float = 20.0
    """Space that is too steep to look at is trusted for this much more flight, since the estimate drifts."""
    lost_s: float = 4.0
    """For so long after a moving obstacle has left the view, space near it is flown only while in view."""
    usable_field_share: float = 0.85
    """Of the sensor's angle from level. The rim of its field comes and goes as the vehicle tilts."""
    departure_reach_clearances: float = 9.0
    """How far from a start its blind space may be assumed to be free."""

    # Health
    jump_m: float = 0.16
    """A smaller step of the estimate is left to the clearance margin."""
    jump_rad: float = 0.15
    """The same for its yaw."""
    state_age_s: float = 0.1
    """A state may be this stale, which looks like a step along the velocity."""
    disagreement_share: float = 0.05
    """Of a frame's rays. If more end where another frame saw free space, the two disagree."""
    disagreement_s: float = 0.3
    """The time between the frames that are compared."""
    strikes_count: float = 1.9
    """Disagreements, each fading over `memory_s`, after which it stops."""
    probe_rad: float = 0.2
    """The turn that tells a frozen camera from a scene that looks the same all along."""
    stall_s: float = 5.0
    """The longest that the worker may spend on one frame or replan."""

    # The route
    search_period_s: float = 0.4
    """Between searches, unless the route is blocked within the stopping distance and `reaction_s`."""
    reaction_s: float = 0.9
    route_margin_s: float = 0.02
    """Times the speed: the clearance margin with which a route is sought first."""
    wall_extension_share: float = 0.3
    """Of the sensor's range: how far past its mapped edge a wall is taken to go on."""
    hidden_clearances: float = 1.5
    """The radius of the unknown space that is avoided once facing it has shown nothing."""
    place_clearances: float = 4.5
    """The radius of one place. A yaw scan has shown all that it can there."""
    back_off_m: float = 2.5
    """From here an obstacle that shut the way is looked at again."""

    # The trajectory
    replan_period_s: float = 0.1
    renew_s: float = 0.4
    """A trajectory of this age is replaced even if nothing has changed,"""
    braking_lead_s: float = 0.3
    """and so is one whose backup begins this soon. A new corridor follows the old trajectory for as long."""
    horizon_s: float = 2.0
    """A trajectory is optimised for this long at full speed, and the stop after it."""
    error_memory_s: float = 3.0
    """The time constant of the peak tracking error, which corridors keep as a margin."""
    latency_factor: float = 1.25
    """Times the slowest of the last five replans: the least delay in the background."""
    emergency_jerk_factor: float = 2.0
    """Times the usual jerk."""
    climb_mps: float = 1.0
    sink_mps: float = 0.5

    # Looking, and giving up
    look_ahead_s: float = 0.75
    """The camera faces the first unknown point of the route, at most this far ahead at full speed."""
    facing_rad: float = 0.15
    """A heading this near a point faces it."""
    patience_s: float = 5.0
    """In one place, before a yaw scan. Near moving obstacles it waits three times as long."""
    attempts_count: float = 7
    """Yaw scans without progress, after which it gives up. A detour counts a half, and a shut way double."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Config(Tuning):
    """The tuning, and the options of `Navigator`, which says what each of those means."""

    bounds: Array
    radius: float = 0.2
    clearance: float = 0.35
    v_max: float = 4.0
    a_max: float = 6.0
    a_emergency: float = 6.0
    thrust_max: float = math.inf
    tilt_rate_max: float = 10.0
    yaw_rate_max: float = 2.5
    unknown: str = "blocked"
    blank: str = "unknown"
    start_clear: float | None = None
    delay: float = 0.1
    frame_timeout: float = 1.0
    max_error: float = 1.0
    goal_tolerance: float = 0.25
    keep_out: KeepOut = field(default_factory=KeepOut)

    @property
    def hull_gap(self) -> float:
        """Metres between the hull and an obstacle at the clearance."""
        return self.clearance - self.radius

    @property
    def tolerance(self) -> float:
        """Metres by which a safe trajectory may enter the clearance. It is the one threshold of safety."""
        return min(max(self.tolerance_share * self.hull_gap, 0.002), CELL_M / 5)

    @property
    def rest_margin(self) -> float:
        """In metres."""
        return self.rest_margin_clearances * self.clearance

    @property
    def place_radius(self) -> float:
        """In metres."""
        return self.place_clearances * self.clearance

    @property
    def goal_shift(self) -> float:
        """Metres by which a goal that is too near an obstacle or unknown space may be moved."""
        return min(0.8 * self.goal_tolerance, 2 * CELL_M)

    @property
    def reaction_distance(self) -> float:
        """Metres of observed space that flight at full speed needs ahead."""
        return (self.renew_s + self.braking_lead_s) * self.v_max + self.stopping_distance(self.v_max)

    def jerk(self, acceleration: float) -> float:
        """The limit of a stop, in m/s³. It is just under the optimiser's, which must take over from one."""
        return 0.94 * max(LEAST_JERK, JERK_PER_ACCELERATION * acceleration)

    def stopping_distance(self, speed: float) -> float:
        """Metres from `speed` m/s to rest, at `a_max`."""
        return speed * (speed / (2 * self.a_max) + 0.75 * self.a_max / self.jerk(self.a_max))

    def depth_error(self, depths: Array) -> Array:
        """Metres by which returns from one surface may differ at each of these depths."""
        return self.depth_error_m + self.depth_error_per_m * depths**2


def checked_config(arguments: Mapping[str, Any]) -> Config:
    """A Config from the arguments of `Navigator`. Raises InputError, which names the first bad one."""
    tuning, tunables = arguments["tuning"], [each.name for each in fields(Tuning)]
    options = {each.name: arguments[each.name] for each in fields(Config) if each.name not in tunables}
    if not isinstance(tuning, Mapping | None):
        raise InputError(f"tuning must be a dict of names and numbers, not {tuning!r:.80}")
    for name in set(tuning or ()) - set(tunables):
        raise unknown_name("key of tuning", str(name), tunables)
    for name, choices in {"unknown": ("blocked", "free"), "blank": ("unknown", "open")}.items():
        if options[name] not in choices:
            raise unknown_name(f"value of {name}", options[name], choices)
    given = {name: value for name, value in options.items() if value is not None or name not in _OPTIONAL}
    for name, value in (given := {**given, **(tuning or {})}).items():
        is_off = name in _MAY_BE_INFINITE and isinstance(value, float) and value == math.inf
        if name not in ("bounds", "unknown", "blank", "keep_out") and not is_off:
            given[name] = as_positive(value, name, or_zero=name in ("delay", "start_clear"))
    if given["clearance"] < given["radius"]:
        raise InputError(
            "clearance is from the vehicle's centre: "
            f"{given['clearance']:g} m is inside its radius, {given['radius']:g}"
        )
    given["a_emergency"] = max(given.get("a_emergency", 0), given["a_max"])
    level = math.hypot(GRAVITY, given["a_max"])
    if given.setdefault("thrust_max", GRAVITY + given["a_emergency"]) < level:
        raise InputError(f"thrust_max must be at least {level:.1f} m/s², which level flight at a_max takes")
    if "start_clear" in given:
        given["start_clear"] = min(given["start_clear"], MAX_START_CLEAR_M)
    given["bounds"] = as_flight_bounds(given["bounds"]).copy()
    given["keep_out"] = KeepOut(given["keep_out"])
    return Config(**given)


_OPTIONAL = "a_emergency", "thrust_max", "start_clear"
_MAY_BE_INFINITE = "frame_timeout", "max_error", "goal_tolerance", "thrust_max", "tilt_rate_max"
