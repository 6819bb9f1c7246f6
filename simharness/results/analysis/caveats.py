"""The warnings that a reader needs before comparing some runs."""

from collections import Counter, defaultdict
from typing import Any

from simharness.results.folder import Run

SHORTCUTS = ("resolution", "coarsen", "weight", "taut", "corridor")
PAPER_CORRIDOR = ("bubblestar_paper", "astar_paper", "rrt_paper", "rrtstar_paper")
CONDITIONS = ("conditions", "task", "env", "limits", "sensor", "rig", "vehicle", "disturbances", "unknown")
HARMLESS = ("conditions.applied", "task.keep_map", "task.threshold_m", "env.survey_routes")
ONE_ALIGNMENT = (
    "These mappers are compared at task.alignment=0 only, where walls may lie on a grid's cell faces: that "
    "alone can change its error severalfold. Compare them under task=map with task.alignment=1,2,3."
)


def caveats(runs: list[tuple[str, Run]]) -> list[str]:
    """Warn of unmatched planners, of mappers compared at one alignment, and of flights over the speed limit.

    Each of the `runs` comes with the name by which the reader knows its planner.
    """
    plain = [run for _, run in runs]
    return [note for note in (_planners_note(runs), _alignment_note(plain), _limits_note(plain)) if note]


def differing_conditions(runs: list[Run]) -> list[str]:
    """Return a note if `runs` that were picked by hand differ in more than their methods, or else no note."""
    names = []
    for section in CONDITIONS:
        values = [run.config[section] for run in runs if section in run.config]
        if all(isinstance(value, dict) for value in values):  # a key that an older run lacks is no difference
            keys = dict.fromkeys(
                key for value in values for key in value if f"{section}.{key}" not in HARMLESS
            )
            names += [
                f"{section}.{key}"
                for key in keys
                if len({repr(each[key]) for each in values if key in each}) > 1
            ]
        elif len(set(map(repr, values))) > 1:
            names.append(section)
    listed = ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
    return [
        f"These runs had different conditions ({listed}), so a difference may not be the methods'."
    ] * bool(names)


def unmatched(one: Run, other: Run) -> list[str]:
    """List the `SHORTCUTS` options in which the planners of `one` run and the `other` differ.

    It is empty if they are the same planner, whose options may be varied freely.
    """
    if one.setting("planner.name") == other.setting("planner.name"):
        return []
    ours, theirs = shortcuts(one), shortcuts(other)
    return [key for key in ours if key in theirs and repr(ours[key]) != repr(theirs[key])]


def shortcuts(run: Run) -> dict[str, Any]:
    """Return the `SHORTCUTS` options of the planner of a `run`.

    A `null` is resolved as the grid planners resolve it in 3D.
    """
    options = run.config.get("planner")
    if not isinstance(options, dict) or "planner" not in run.methods or run.setting("measure.name"):
        return {}
    found = {key: options[key] for key in SHORTCUTS if key in options}
    if "taut" in found:
        found.setdefault("corridor", "paper" if options.get("name") in PAPER_CORRIDOR else "default")
    found |= {key: float(value) for key, value in found.items() if type(value) is int}
    spacing, clearance = found.get("resolution"), run.setting("limits.clearance")
    if "coarsen" in found and isinstance(spacing, float) and spacing > 0 and type(clearance) in (int, float):
        from simharness.planners.grid_search import COARSE_WEIGHT

        if found["coarsen"] is None:
            found["coarsen"] = max(1.0, (clearance / spacing + 1e-9) // 1)
        if found.get("weight", 0) is None:
            found["weight"] = 1.0 if found["coarsen"] == 1 else COARSE_WEIGHT
    return found


def _planners_note(runs: list[tuple[str, Run]]) -> str | None:
    kinds = {repr((name, run.setting("planner.name"), shortcuts(run))): (name, run) for name, run in runs}
    differing: set[str] = set()
    for _, one in kinds.values():
        gaps = defaultdict(list)
        for _, other in kinds.values():
            if one.setting("limits.clearance") == other.setting("limits.clearance"):
                gaps[other.setting("planner.name")].append(unmatched(one, other))
        for each in filter(all, gaps.values()):  # in a sweep, one matched run of the other planner is enough
            differing.update(*each)
    if not differing:
        return None
    names: dict[str, dict[str, None]] = defaultdict(dict)
    for name, run in kinds.values():
        if settings := [f"{key}={_text(value)}" for key, value in shortcuts(run).items() if key in differing]:
            names[" ".join(settings)][name] = None
    listed = "; ".join(f"{', '.join(who)}: {settings}" for settings, who in names.items())
    return (
        f"Unmatched planners: they differ in shortcuts as well as in their search ({listed}). "
        "planner=astar_matched has the shortcuts of bubblestar, and planner.taut=true pulls any path taut."
    )


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _limits_note(runs: list[Run]) -> str | None:
    speeding = Counter(
        run.stage("navigator") for run in runs if run.is_over_limits and run.status != "over_limits"
    )
    if not speeding:
        return None
    listed = ", ".join(f"{name} in {count} flight{'s' * (count > 1)}" for name, count in speeding.items())
    return (
        f"Over the speed limit: {listed}. For a whole second the vehicle was both 10% and 0.2 m/s above "
        "limits.v_max, so these times are not comparable. task.rules=strict ends such a flight."
    )


def _alignment_note(runs: list[Run]) -> str | None:
    scored = [run for run in runs if "map/sdf_mae_m" in run.metrics and run.setting("mapper.name") != "truth"]
    mappers = {repr(run.config.get("mapper")) for run in scored if run.setting("mapper.name") != "saved"}
    is_aligned = not any(run.setting("task.alignment") for run in scored)
    return ONE_ALIGNMENT if len(mappers) > 1 and is_aligned else None
