"""OREN's five losses. Samples come in four kinds of R each: surface, in front, behind, free."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

SURFACE_WEIGHT, PERTURBED_WEIGHT, PROJECTION_WEIGHT = 1000.0, 200.0, 100.0
EIKONAL_WEIGHTS = (10.0, 1.5, 1.5, 10.0)  # the perturbed samples share their weight of 3
OCCUPIED = (0.5, 0.0, 1.0, 0.0)
SHORTFALL_RATE = 10.0
CONFIDENT_LOG_ODDS = 3.0


def reconstruction(distance: Tensor, floor: Tensor, target: Tensor) -> Tensor:
    """Zero on the surface; beside it, |distance| between `floor` and |target|, with the target's sign."""
    outward = distance[..., 1:3, :] * distance.new_tensor([[1.0], [-1.0]])
    excess = (outward - target[1:3].abs()).relu()
    shortfall = torch.expm1(SHORTFALL_RATE * (floor - outward).clamp(0, 1))
    return (
        SURFACE_WEIGHT * distance[..., 0, :].abs().sum() + PERTURBED_WEIGHT / 2 * (excess + shortfall).sum()
    )


def projection(distance: Tensor, target: Tensor) -> Tensor:
    return PROJECTION_WEIGHT * (distance[..., 3, :] - target[3]).abs().sum()


def eikonal(gradient: Tensor) -> Tensor:
    errors = (torch.linalg.vector_norm(gradient, dim=-1) - 1).abs().sum(-1)
    return (errors * errors.new_tensor(EIKONAL_WEIGHTS)).sum()


def occupancy(log_odds: Tensor) -> Tensor:
    labels = log_odds.new_tensor(OCCUPIED)[:, None].expand_as(log_odds)
    return binary_cross_entropy_with_logits(log_odds, labels, reduction="sum") / 4


def sign_consistency(log_odds: Tensor, distance: Tensor) -> Tensor:
    """Where occupancy is confident, penalise a distance of the contradicting sign."""
    log_odds = log_odds.detach()
    return (log_odds.sign() * (log_odds.abs() > CONFIDENT_LOG_ODDS) * distance).relu().sum() / 4


def total(
    jets: Tensor, log_odds: Tensor, floor: Tensor, target: Tensor, occupancy_weight: float, sign_weight: float
) -> Tensor:
    """The mean loss per ray.

    `jets` is (copies, 4, R, 4): distance and gradient for the prior and for the final value, each of which
    has its own copy of the distance losses. `log_odds` and `target` are (4, R), and `floor` is (2, R).
    """
    distance, gradient = jets[..., 0], jets[..., 1:]
    loss = reconstruction(distance, floor, target) + projection(distance, target) + eikonal(gradient)
    loss = loss + occupancy_weight * occupancy(log_odds) + sign_weight * sign_consistency(log_odds, distance)
    return loss / target.shape[1]
