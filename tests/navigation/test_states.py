import re
from dataclasses import fields
from pathlib import Path

from navigation_scenes import PILLAR, Flight, box, camera

from simharness.navigation.config import Tuning
from simharness.navigation.states import TRANSITIONS, State

MANUAL = (Path(__file__).parents[2] / "docs" / "navigator.md").read_text("utf-8")


def test_the_manual_lists_the_transitions_of_the_code():
    listed = {}
    for event, sources, target in re.findall(r"^\| `(\w+)` \| (.+) \| `([A-Z_]+)` \|$", MANUAL, re.M):
        named = {State[name] for name in re.findall(r"`(\w+)`", sources)}
        listed[event] = set(State) - named if sources.startswith("Any but") else named, State[target]
    assert listed == {event: (set(sources), target) for event, (sources, target) in TRANSITIONS.items()}


def test_a_flight_from_floor_to_floor_passes_through_its_states_in_order():
    flight = Flight(
        camera([box((-9, 19), (-9, 9), (-1, 0)), PILLAR]), goal=[8, 0, 0], bounds=[[0, -3, 0], [9, 3, 3]]
    )
    flight.state, states = (flight.state[0] * [1, 1, 0.2 / 1.5], *flight.state[1:]), []

    def note():
        states.append(flight.navigator._machine.state.name)
        return flight.navigator.status == "arrived"

    assert flight.run(15, note) == "arrived"
    firsts = [name for name in dict.fromkeys(states) if name not in ("HOLDING", "BRAKING", "SCANNING")]
    assert firsts == ["TAKING_OFF", "TRACKING", "LANDING", "IDLE"]


def test_every_tunable_names_its_unit():
    units = {field.name.rpartition("_")[2] for field in fields(Tuning)}
    assert units <= {"m", "s", "mps", "rad", "radps2", "share", "clearances", "factor", "count"}
