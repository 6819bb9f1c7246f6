import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from oren_scenes import CENTRE, free_points, mapped, orbit, true_distance

from simharness import GridField, InputError, SeenSpace, mappers


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("oren", {}),
        ("oren", {"seeded": False}),
        ("oren_paper", {"rays": 512}),
        ("octomap", {}),
        ("tsdf", {}),
        ("nearest", {}),
    ],
)
def test_autograd_gives_each_mapper_s_own_slope(name, options):
    mapper, points = mapped(orbit(6), name, **options), free_points(600)[:500]
    tensor, weights = torch.tensor(points).view(5, 100, 3).requires_grad_(), np.linspace(1, 2, 500)
    distances = mappers.as_torch(mapper)(tensor)
    distances.backward(torch.tensor(weights).view(5, 100))
    assert np.array_equal(distances.detach(), mapper.distance(points).reshape(5, 100))
    steps = [mapper.distance(points + step) - mapper.distance(points - step) for step in 1e-3 * np.eye(3)]
    slopes = np.column_stack(steps) / 2e-3
    errors = np.linalg.norm(tensor.grad.view(-1, 3).numpy() / weights[:, None] - slopes, axis=1)
    assert np.median(errors) < 0.05 * np.median(np.linalg.norm(slopes, axis=1))


def test_any_shape_and_type_of_points_and_any_field():
    distance = mappers.as_torch(type("Scene", (), {"distance": staticmethod(true_distance)})())
    point = torch.tensor([0.0, 0.0, 2.0], requires_grad=True)
    distance(point).backward()
    assert distance(point).shape == () and torch.allclose(point.grad, torch.tensor([0.0, 0, 1]), atol=1e-3)
    assert distance(point).dtype == distance(torch.tensor([0, 0, 2])).dtype == torch.float32
    assert distance(torch.zeros(2, 0, 3, requires_grad=True)).shape == (2, 0)
    assert torch.autograd.gradcheck(
        distance, torch.tensor(np.add(CENTRE, [[1, 0.2, 0.5]]), requires_grad=True), atol=1e-3
    )
    assert mappers.as_torch(GridField(np.eye(4, dtype=bool), 1.0))(torch.ones(3, 2)).shape == (3,)
    for points, words in ((torch.zeros(3, 2), r"\(\.\.\., 3\), not \(3, 2\)"), (point / 0, "finite")):
        with pytest.raises(InputError, match=words):
            distance(points)


def test_a_tensor_given_to_the_mapper_itself_is_pointed_to_as_torch():
    with pytest.raises(InputError, match="as_torch"):
        mappers.create("oren").distance(torch.zeros(1, 3, requires_grad=True))


def test_the_example_bends_its_path_clear_and_knows_what_was_not_seen():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/torch_trajectory.py"))
    scan, seen = example["pillar_scan"](), SeenSpace([[-4, -2, 0], [4, 2, 7]])
    mapper = mapped([scan])
    seen.integrate(scan)
    x, _, z = example["optimise"](mapper).T
    assert np.hypot(x, z - 3).min() - 0.3 > 0.35
    assert mapper.distance([0, 0, 4])[0] > 0.8
    assert seen.contains([[0, 0, 4], [0, 0, 2], [1.5, 0, 4]]).tolist() == [False, True, True]
