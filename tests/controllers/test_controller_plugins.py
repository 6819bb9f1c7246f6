import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sim_scenes import box, world_of

from simharness import PluginError, controllers
from simharness.controllers import State, check_controller
from simharness.controllers.catalogue import as_controller
from simharness.core.airframe import default_airframe
from simharness.core.setpoint import Setpoint
from simharness.sim.config import Disturbances, VehicleConfig
from simharness.sim.pilot import Pilot
from simharness.sim.vehicle import load_airframe

WORLD = world_of(box([-20, -20, -9], [20, 20, -8]))
STEP = np.tile([0.5, -0.3, 1.2, *[0] * 9, 0.4, 0], (480, 1))
Pd = runpy.run_path(str(Path(__file__).parents[2] / "examples/pd_controller.py"))["PdController"]


class Answers:
    def __init__(self, answer):
        self.answer = answer

    def control(self, state, setpoint):
        return self.answer(state, setpoint) if callable(self.answer) else self.answer


def test_the_default_airframe_is_the_simulators():
    for ours, simulated in zip(default_airframe(), load_airframe(VehicleConfig()), strict=True):
        np.testing.assert_allclose(ours, simulated, atol=1e-12)


def test_the_check_passes_good_controllers_and_names_faults():
    assert check_controller("geometric") == check_controller(Pd) == []
    assert [problem[:9] for problem in check_controller(Answers((9.81, [0, 0, 0])))] == [
        "starting ",
        "following",
    ]
    assert check_controller(lambda inertia: Pd(0.5, inertia))[0].startswith("hovering, it is")
    assert "heading" in check_controller(lambda mass, inertia: Pd(mass, inertia * [1, 1, 0]))[0]
    assert "NaN" in check_controller(Answers((np.nan, [0, 0, 0])))[0]
    assert "no control method" in check_controller(object)[0]


def test_the_built_in_answers_as_a_plug_in_must():
    hover = State(np.zeros(3), np.array([0, 0, 0, 1.0]), np.zeros(3), np.zeros(3))
    thrust, torque = controllers.create("geometric").control(hover, Setpoint(*np.zeros((3, 3)), 0.0))
    np.testing.assert_allclose([thrust, *torque], [9.81, 0, 0, 0], atol=1e-9)
    turn = Rotation.from_rotvec([0.3, -0.2, 1.0])
    np.testing.assert_allclose(
        State(np.zeros(3), turn.as_quat(), *np.zeros((2, 3))).rotation, turn.as_matrix()
    )


def test_a_plug_in_flies_the_vehicle_that_it_is_told_of():
    with Pilot(
        WORLD, vehicle=VehicleConfig(mass=3, radius=0.3), controller=partial(controllers.create, "pd")
    ) as pilot:
        pilot.fly(STEP)
        np.testing.assert_allclose([*pilot.position, pilot.yaw], [0.5, -0.3, 1.2, 0.4], atol=0.01)


def test_thrust_and_torque_act_as_newton_and_euler_say():
    vehicle = VehicleConfig(motor_lag_s=0, drag=0)
    constant = partial(as_controller, Answers((9.81 + 2, [0, 0, 0.009])))
    with Pilot(WORLD, vehicle=vehicle, controller=constant) as pilot:
        pilot.fly(STEP[:120])
        np.testing.assert_allclose(pilot.env.state[7:], [0, 0, 2, 0, 0, 1], atol=1e-3)


def test_a_plug_in_sees_only_copies_of_the_estimate():
    seen, geometric = [], controllers.create("geometric")

    def spoil(state, setpoint):
        seen.append(state.position.copy())
        wrench = geometric.control(state, setpoint)
        state.position[:] = setpoint.position[:] = 1e6
        return wrench

    setpoints = STEP.copy()
    with Pilot(
        WORLD, disturbances=Disturbances(drift=0.1), controller=partial(as_controller, Answers(spoil))
    ) as pilot:
        pilot.fly(setpoints[:100])
        estimate, true = pilot.estimated_position, pilot.position
        pilot.fly(setpoints[:1])
    np.testing.assert_array_equal(seen[-1], estimate)
    assert 0.01 < np.linalg.norm(estimate - true) < 1
    np.testing.assert_array_equal(setpoints, STEP)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "must return a thrust and a torque"),
        ((1, [0, 0]), "must return a thrust and a torque"),
        ((np.inf, [0, 0, 0]), "NaN or infinity"),
        (lambda *arguments: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_faulty_answer_is_the_plug_ins_error(answer, words):
    with Pilot(WORLD) as pilot, pytest.raises(PluginError, match=words):
        pilot.hand_over(partial(as_controller, Answers(answer)))
        pilot.fly(STEP)
