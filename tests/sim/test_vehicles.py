import importlib
from dataclasses import replace

import numpy as np
import pytest
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation
from sim_scenes import box

from simharness import InputError
from simharness.core.state import at_rest
from simharness.formats.geometry.gazebo.rotorcraft import read_rotorcraft
from simharness.sim.config import GRAVITY, VehicleConfig
from simharness.sim.physics import Physics
from simharness.sim.presets import VEHICLES
from simharness.sim.vehicle import check_limits, load_airframe

FAR_AWAY = box([500, 500, 500], [501, 501, 501])
THEIR_ORDER = [0, 3, 2, 1]  # their rotors go clockwise from the front left


@pytest.mark.parametrize(("name", "swing"), [("crazyflie", 0.04), ("hummingbird", 0.12)])
@pytest.mark.parametrize("rotor_drag", [False, True])
def test_a_preset_moves_as_rotorpy_s_does_on_the_same_commands(name, swing, rotor_drag):
    """Theirs goes without inflow and translational lift. Its rotor drag also turns the body; ours cannot."""
    theirs = importlib.import_module(f"rotorpy.vehicles.{name}_params").quad_params | {"k_z": 0, "k_h": 0}
    theirs["k_d"] *= rotor_drag
    config = replace(VEHICLES[name], drag=VEHICLES[name].drag * rotor_drag)
    hover, wind = theirs["mass"] * GRAVITY / 4, np.array([1.0, -2, 0])
    state = {"x": np.zeros(3), "v": np.array([3.0, 0, 0]), "q": np.array([0.0, 0, 0, 1]), "w": np.zeros(3)}
    state |= {"wind": wind, "rotor_speeds": np.full(4, np.sqrt(hover / theirs["k_eta"]))}
    vehicle = Multirotor(theirs, state, integrator_kwargs={"rtol": 1e-6})
    ours = Physics(FAR_AWAY.vertices, FAR_AWAY.faces, config, np.zeros(3), theirs["c_Dx"] / theirs["mass"])
    ours.reset(at_rest(np.zeros(3), 0) + 3 * np.eye(13)[7])
    assert ours.airframe.max_thrust == pytest.approx(
        theirs["k_eta"] * theirs["rotor_speed_max"] ** 2, rel=0.005
    )
    for t in np.arange(120) / 120:
        commands = hover * (1.02 + swing * np.cos(np.array([9, 12, 7, 14]) * t) * [1, -1, 0.5, -0.8])
        ours.step(commands, wind)
        speeds = np.sqrt(commands[THEIR_ORDER] / theirs["k_eta"])
        state = vehicle.step(state, {"cmd_motor_speeds": speeds}, 1 / 120)
    turned = Rotation.from_quat(state["q"])
    assert turned.magnitude() > 0.15 and np.linalg.norm(state["x"] - [3, 0, 0]) > 0.15
    assert np.linalg.norm(ours.state[:3] - state["x"]) < 0.01
    assert np.linalg.norm(ours.state[7:10] - state["v"]) < 0.04
    apart = (turned.inv() * Rotation.from_quat(ours.state[3:7])).magnitude()
    assert rotor_drag or apart < 0.05 * turned.magnitude()
    ours.close()


def urdf(places, name="prop", body='<origin xyz="0 0 0"/>'):
    tiny = '<inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0"/>'
    rotors = "".join(
        f'<link name="{name}{i}"><inertial><mass value="0.05"/>{tiny}</inertial></link>'
        f'<joint name="j{i}" type="continuous"><parent link="base"/><child link="{name}{i}"/>'
        f'<origin xyz="{x} {y} 0"/></joint>'
        for i, (x, y) in enumerate(places)
    )
    moments = '<inertia ixx="0.004" iyy="0.005" izz="0.008" ixy="0" ixz="0" iyz="0"/>'
    base = f'<link name="base"><inertial>{body}<mass value="0.6"/>{moments}</inertial></link>'
    return f'<robot name="r">{base}{rotors}</robot>'


SQUARE = [(0.1, -0.15), (-0.1, 0.15), (0.1, 0.15), (-0.1, -0.15)]


def test_a_urdf_s_links_add_up(tmp_path):
    (tmp_path / "mine.urdf").write_text(urdf(SQUARE))
    airframe = load_airframe(VehicleConfig(urdf=str(tmp_path / "mine.urdf")))
    assert airframe.mass == pytest.approx(0.8) and airframe.max_thrust == pytest.approx(0.6 * GRAVITY)
    assert np.allclose(
        airframe.inertia, np.array([0.004, 0.005, 0.008]) + 0.2 * np.array([0.0225, 0.01, 0.0325])
    )
    assert np.allclose(airframe.to_wrench[1:3], [[0.15, 0.15, -0.15, -0.15], [-0.1, 0.1, 0.1, -0.1]])


def test_a_xacro_vehicle_is_that_of_its_expansion(tmp_path):
    (tmp_path / "plain.urdf").write_text(text := urdf(SQUARE))
    (tmp_path / "kit" / "urdf").mkdir(parents=True)
    opening = '<robot name="r" xmlns:xacro="http://ros.org/wiki/xacro">'
    (tmp_path / "kit/sizes.xacro").write_text(f'{opening}<xacro:property name="half" value="0.3"/></robot>')
    text = text.replace('<robot name="r">', f'{opening}<xacro:include filename="$(find kit)/sizes.xacro"/>')
    (path := tmp_path / "kit/urdf/mine.urdf.xacro").write_text(text.replace('"0.6"', '"${2 * half}"'))
    np.testing.assert_equal(read_rotorcraft(path), read_rotorcraft(tmp_path / "plain.urdf"))
    path.write_text(text.replace('"0.6"', '"${2 * whole}"'))
    with pytest.raises(InputError, match=r"xacro cannot expand it: .*whole"):
        read_rotorcraft(path)


def test_real_vehicles_as_sdf_and_with_arms_named_like_motors(data):
    x500, quad = (
        read_rotorcraft(data / "vehicles" / name) for name in ("x500_base.sdf", "aerial_gym_quad.urdf")
    )
    signs = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    assert x500.mass == pytest.approx(2.064, abs=1e-3) and np.allclose(x500.rotors[:, :2], 0.174 * signs)
    assert x500.inertia[2] == pytest.approx(0.04 + 4 * 0.016077 * 2 * 0.174**2, rel=0.01)
    assert np.allclose(quad.rotors[:, :2], 0.13 * signs)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        (urdf(SQUARE, name="leg"), "rotor, prop, motor"),
        (urdf(SQUARE, body='<origin xyz="0.05 0 0"/>'), "opposite pairs"),
        (urdf(SQUARE, body='<origin rpy="0 0.6 0"/>'), "principal axes"),
        (urdf(2 * np.array(SQUARE)), "vehicle.radius"),
        (urdf(SQUARE).replace('izz="0.008"', 'Izz="0.008"'), "a number for its izz"),
        (urdf(SQUARE).replace('ixx="0"', 'ixx="-0.0005"'), "negative ixx"),
        (urdf(SQUARE).replace("</robot>", '<xacro:battery mass="0.3"/></robot>'), "xacro first"),
        (urdf(SQUARE)[:200], "truncated"),
    ],
)
def test_a_urdf_that_cannot_be_flown_says_why(tmp_path, text, hint):
    (tmp_path / "mine.urdf").write_text(text)
    with pytest.raises(InputError, match=hint):
        load_airframe(VehicleConfig(urdf=str(tmp_path / "mine.urdf")))


def test_limits_past_the_rotors_are_refused():
    crazyflie = VEHICLES["crazyflie"]
    check_limits(crazyflie, 0.01, 29, 16.4)
    with pytest.raises(InputError, match=r"a_max=16\.5.*16\.4"):
        check_limits(crazyflie, 0.0, 4, 16.5)
    with pytest.raises(InputError, match=r"v_max=31.*30\.1 m/s"):
        check_limits(crazyflie, 0.01, 31, 6)
    with pytest.raises(InputError, match="moments"):
        VehicleConfig(inertia=[1, 1, 3])
