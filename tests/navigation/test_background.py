"""The worker is held and let go by the tests, so that none depends on how fast the machine is."""

import gc
import threading
import time

import numpy as np
import pytest
from navigation_scenes import BOUNDS, GOAL, START, Flight, Log, camera

from simharness import mappers
from simharness.navigation import Navigator


class Gated:
    """A mapper whose `integrate` waits while the gate is shut."""

    def __init__(self):
        self.gate, self.entered, self.error, self.scans = threading.Event(), threading.Event(), None, []
        self.gate.set()
        self.map = mappers.create("octomap")
        self.distance = self.map.distance

    def integrate(self, scan):
        self.entered.set()
        assert self.gate.wait(60)
        if self.error:
            raise self.error
        self.scans.append(scan)
        self.map.integrate(scan)


def settle(navigator):
    worker, deadline = navigator._worker, time.monotonic() + 60
    while not navigator.error:
        with worker._condition:
            if not (worker._frames or worker._request or worker._job):
                return
        assert time.monotonic() < deadline
        time.sleep(0.0005)


@pytest.fixture
def flight(request):
    log, tuning = Log(), getattr(request, "param", None)
    flight = Flight(
        None, mapper := Gated(), background=True, v_max=2.0, start_clear=0.8, monitor=log, tuning=tuning
    )
    flight.mapper, flight.log = mapper, log
    flight.paced = lambda: settle(flight.navigator) or 0.02
    with flight.navigator:
        yield flight
        mapper.gate.set()


def test_it_arrives(flight):
    assert flight.run(step=flight.paced) == "arrived" and np.allclose(flight.state[0], GOAL, atol=1e-3)
    assert flight.gap() > 0.2 and flight.navigator.dropped_frames == 0
    flight.assert_smooth(v_max=2.0)


def test_calls_return_while_the_worker_is_busy_and_only_the_newest_frames_wait(flight):
    navigator, mapper = flight.navigator, flight.mapper
    scans = [camera()(START, 0) for _ in range(6)]
    mapper.gate.clear()
    for scan, t in zip(scans, [0, 0.1, 0.2, 0.3, 0.4, 0.4], strict=True):  # the last from a second sensor
        navigator.observe(scan, t)
        assert mapper.entered.wait(60) and (navigator.update(t, START, [0, 0, 0], 0).position == START).all()
    mapper.gate.set()
    settle(navigator)
    assert mapper.scans == [scans[0], *scans[-2:]] and navigator.dropped_frames == 3


@pytest.mark.parametrize(
    ("flight", "adapts"), [({"latency_factor": 1e-9}, False), ({}, True)], indirect=["flight"]
)
def test_a_slow_worker_never_makes_the_setpoint_jump_and_is_allowed_for(flight, adapts):
    def each_answer_takes_300_ms():
        asked = flight.navigator._machine._is_waiting
        since[0] = since[0] if asked and since[0] is not None else flight.t if asked else None
        if asked and flight.t >= since[0] + 0.28:
            since[0] = None
            flight.mapper.gate.set()
            settle(flight.navigator)
            flight.mapper.gate.clear()
        return 0.02

    speeds, since = [], [None]
    flight.log.committed = lambda motion, tick: speeds.append(np.linalg.norm(motion.rows[0, 3:6]))
    flight.mapper.gate.clear()
    assert flight.run(step=each_answer_takes_300_ms) == "arrived"
    assert (flight.log.lates == 0) == (max(speeds) > 0.5) == adapts  # a late one is flown only from rest
    flight.assert_smooth(v_max=2.0)


@pytest.mark.parametrize("reason", ["failed", "stalled", "no_frames", "closed"])
def test_on_a_fault_it_comes_to_rest_in_seen_space_and_says_why(flight, reason):
    navigator = flight.navigator
    flight.speed_up(step=flight.paced)
    settle(navigator)
    if reason == "failed":
        flight.mapper.error = MemoryError("no room")
        flight.run(0.2, step=flight.paced)
        settle(navigator)
        assert navigator.error is flight.mapper.error
    elif reason == "stalled":
        flight.mapper.gate.clear()
        flight.mapper.entered.clear()
        flight.coast(0.1)
        assert flight.mapper.entered.wait(60)
    elif reason == "no_frames":
        flight.sense = None
    else:
        navigator.close()
    assert flight.coast(8) == "no_path" and navigator.reason == reason and navigator.message
    assert flight.speed == 0 and flight.gap() > 0.2
    assert flight.stayed_in_observed_space()
    flight.assert_smooth(v_max=2.0)


def test_the_thread_ends_with_its_navigator():
    before = threading.active_count()
    navigator = Navigator(BOUNDS, "octomap", background=True)
    assert threading.active_count() == before + 1
    del navigator
    gc.collect()
    assert threading.active_count() == before
