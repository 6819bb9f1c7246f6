"""Any mapper's distance as a function that torch can differentiate."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from simharness.core.errors import InputError
from simharness.core.field import Field, as_field

if TYPE_CHECKING:
    from torch import Tensor


def as_torch(mapper: Any) -> Callable[["Tensor"], "Tensor"]:
    """A mapper's distance as a torch function, with first derivatives by the points.

    Args:
        mapper: Any mapper or field. It is read at each call, so frames that it gets later count too.

    Returns:
        A function from world points in metres, (..., 3), to their distances, (...), on the points' device and
        with their floating-point type. Its backward pass uses `mapper.gradient`, taken with the distances.

    Raises:
        InputError: If `mapper` has no `distance`; and from the function, if the points have another shape or
            are not finite.

    Example:
        distance = as_torch(mapper)
        (0.5 - distance(waypoints)).relu().sum().backward()
    """
    return partial(_distances, as_field(mapper))


def _distances(field: Field, points: "Tensor") -> "Tensor":
    import torch  # which takes seconds, so not before it is needed

    points = torch.as_tensor(points)
    if points.shape[-1:] != (field.dim,):
        raise InputError(f"points must have shape (..., {field.dim}), not {tuple(points.shape)}")
    points = points if points.is_floating_point() else points.to(torch.get_default_dtype())
    return _function().apply(points, field, points.requires_grad and torch.is_grad_enabled())


@cache
def _function() -> Any:
    import torch

    class Distance(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, points: "Tensor", field: Field, needs_gradient: bool) -> "Tensor":
            rows = points.detach().reshape(-1, field.dim).to("cpu", torch.float64).numpy()
            if needs_gradient:  # now, since the map may have changed by the backward pass
                context.save_for_backward(points.new_tensor(field.gradient(rows)).reshape(points.shape))
            return points.new_tensor(field.distance(rows)).reshape(points.shape[:-1])

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context: Any, by_distances: "Tensor") -> tuple["Tensor", None, None]:
            return by_distances[..., None] * context.saved_tensors[0], None, None

    return Distance
