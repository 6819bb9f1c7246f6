"""The training step in torch, with autograd and torch's own Adam.

It states the model and its losses plainly. The compiled kernels are tested against it, and it is what runs on
a GPU. Only the search for each point's octant is compiled.

The losses take tensors of shape (4, R): the four kinds of sample on each of R rays. Distances are in metres.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, leaky_relu, pad
from torch.optim.adam import adam

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.jit import kernel
from simharness.core.lanes import store
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.online.decoders import (
    B1,
    B2,
    B3,
    HIDDEN,
    LEAK,
    OCCUPANCY,
    RESIDUAL,
    RESIDUAL_SCALE,
    W1,
    W2,
    W3,
)
from simharness.mappers.oren.online.prior import (
    DISTANCE,
    FEATURES,
    GRADIENT,
    SEEDED_WITH,
    Shape,
    corners_of,
    gradient_scale,
    local_position,
    locate,
    locate_near,
)
from simharness.mappers.oren.online.sampling import BEHIND, FREE, IN_FRONT, PERTURBATION_M, SURFACE, Batch
from simharness.mappers.oren.online.training import (
    CONFIDENT_LOG_ODDS,
    DIFFERENCE_STEP_M,
    EIKONAL_WEIGHTS,
    OCCUPIED,
    PERTURBED_WEIGHT,
    PROJECTION_WEIGHT,
    SHORTFALL_RATE,
    STENCIL,
    SURFACE_WEIGHT,
)

CORNERS = np.indices((2, 2, 2), np.float32).reshape(3, -1).T


@kernel
def octants(shape: Shape, samples: Array) -> tuple[Array, Array, Array]:
    """Find the octants of `shape` at the seven stencil points around each of `samples`, (N, 3) in leaves.

    Returns their vertices (7, N, 8), each point's `local_position` (7, N, 3), and each octant's
    `gradient_scale` (7, N).
    """
    size, step = (len(STENCIL), len(samples)), DIFFERENCE_STEP_M / shape.resolution
    corners, places = np.empty((*size, 8), np.int32), np.empty((*size, 3), np.float32)
    scales = np.empty(size, np.float32)
    for n in range(len(samples)):
        around = locate(shape, samples[n, 0], samples[n, 1], samples[n, 2])
        for point in range(len(STENCIL)):
            x, y = samples[n, 0] + step * STENCIL[point, 0], samples[n, 1] + step * STENCIL[point, 1]
            z, place = samples[n, 2] + step * STENCIL[point, 2], places[point, n]
            at = locate_near(shape, around, x, y, z)
            scales[point, n], (place[0], place[1], place[2]) = (
                gradient_scale(shape, at),
                local_position(at, x, y, z),
            )
            store(corners[point, n], 0, corners_of(shape, at))
    return corners, places, scales


def interpolate(values: Tensor, corners: Tensor, places: Tensor, scales: Tensor) -> tuple[Tensor, Tensor]:
    """The prior (...) and the features (..., 3), from the vertices' `values`, (V, 8).

    `corners`, `places` and `scales` are the results of `octants`.
    """
    offsets = places[..., None, :] - places.new_tensor(CORNERS)
    weights = torch.where(places.new_tensor(CORNERS) > 0, 1 + offsets, 1 - offsets).prod(-1, keepdim=True)
    rises = offsets * scales[..., None, None]
    factors = weights * pad(pad(rises, (GRADIENT - DISTANCE, SEEDED_WITH - FEATURES), value=1.0), (0, 1))
    sums = (values.index_select(0, corners.ravel()).view(factors.shape) * factors).sum(-2)
    return sums[..., :FEATURES].sum(-1), sums[..., FEATURES:SEEDED_WITH]


def decode(weights: Tensor, prior: Tensor, features: Tensor) -> Tensor:
    """The output (...) of the decoder with these `weights`, from `prior` (...) and `features` (..., 3)."""
    inputs = torch.cat([prior[..., None], features], -1)
    first = leaky_relu(inputs @ weights[W1:B1].view(-1, HIDDEN) + weights[B1:W2], LEAK)
    second = leaky_relu(first @ weights[W2:B2].view(-1, HIDDEN) + weights[B2:W3], LEAK)
    return second @ weights[W3:B3] + weights[B3]


def reconstruction(distance: Tensor, targets: Tensor, max_shortfall: float) -> Tensor:
    """The reconstruction loss on `distance`, for the samples on and beside the surface.

    It asks for zero on the surface. Beside it, it asks for the right sign and a size between the perturbation
    and the sample's entry in `targets`. Too small a size is penalised exponentially, but no more steeply past
    `max_shortfall` metres.
    """
    outward = torch.stack([distance[IN_FRONT], -distance[BEHIND]])
    excess, shortfall = (outward - targets[[IN_FRONT, BEHIND]]).relu(), (PERTURBATION_M - outward).relu()
    shortfall = shortfall - (shortfall - max_shortfall).relu().detach()  # past the limit, the slope stays
    perturbed = (excess + torch.expm1(SHORTFALL_RATE * shortfall)).mean()
    return SURFACE_WEIGHT * distance[SURFACE].abs().mean() + PERTURBED_WEIGHT * perturbed


def projection(distance: Tensor, targets: Tensor) -> Tensor:
    """The projection loss: the weighted mean error of `distance` from `targets`, for the free samples."""
    return PROJECTION_WEIGHT * (distance[FREE] - targets[FREE]).abs().mean()


def eikonal(stencil: Tensor) -> Tensor:
    """The Eikonal loss, by central differences of the distances at the `stencil` points, (7, 4, R)."""
    slopes = torch.linalg.vector_norm(stencil[1:4] - stencil[4:], dim=0) / (2 * DIFFERENCE_STEP_M)
    return (slopes - 1).abs().mean(-1) @ stencil.new_tensor(EIKONAL_WEIGHTS)


def occupancy(log_odds: Tensor) -> Tensor:
    """The binary cross-entropy of `log_odds`: the label is 1 behind a surface, 0 before it and 0.5 on it."""
    return binary_cross_entropy_with_logits(
        log_odds, log_odds.new_tensor(OCCUPIED)[:, None].expand_as(log_odds)
    )


def sign_consistency(log_odds: Tensor, distance: Tensor) -> Tensor:
    """Where the occupancy's `log_odds` are confident, penalise a `distance` of the contradicting sign."""
    log_odds = log_odds.detach()
    return (log_odds.sign() * (log_odds.abs() > CONFIDENT_LOG_ODDS) * distance).relu().mean()


def total_loss(config: OrenConfig, shape: Shape, values: Tensor, weights: Tensor, batch: Batch) -> Tensor:
    """The sum of the losses. The prior and the final distance each have their own copy of those on distance.

    Args:
        config: The mapper's options.
        shape: The octree's structure.
        values: The vertices' values, (V, 8).
        weights: Both decoders' weights, (2, SIZE).
        batch: The samples and their targets.
    """
    found = (*octants(shape, batch.points.reshape(-1, 3)), batch.targets)
    corners, places, scales, targets = (torch.from_numpy(array).to(values.device) for array in found)
    prior, features = interpolate(values, corners, places, scales)
    log_odds = decode(weights[OCCUPANCY], torch.zeros_like(prior[0]), features[0]).view(targets.shape)
    copies, loss = [prior], config.occupancy_weight * occupancy(log_odds)
    if config.residual:
        copies.append(prior.detach() + RESIDUAL_SCALE * decode(weights[RESIDUAL], prior.detach(), features))
    for stencil in (copy.view(-1, *targets.shape) for copy in copies):
        loss = loss + reconstruction(stencil[0], targets, config.max_shortfall)
        loss = loss + projection(stencil[0], targets) + eikonal(stencil)
        loss = loss + config.sign_weight * sign_consistency(log_odds, stencil[0])
    return loss


class TorchTrainer:
    """Trains the online model in torch, on the device that `config` names.

    Raises:
        InputError: If that device cannot be used.
    """

    def __init__(self, config: OrenConfig) -> None:
        try:
            self._moments = [[torch.zeros(0, device=config.device) for _ in range(2)] for _ in range(2)]
            torch.zeros(1, device=config.device).cpu()
        except (RuntimeError, AssertionError, ImportError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"mapper.device={config.device} cannot be used: {cause}") from error
        self._config, self._steps = config, [torch.zeros(()), torch.zeros(())]

    @property
    def memory_bytes(self) -> int:
        """The bytes that Adam's moments take."""
        return sum(moment.nbytes for moments in self._moments for moment in moments)

    def step(self, shape: Shape, values: Array, used: int, weights: Array, batch: Batch) -> None:
        """Take one step of Adam.

        Args:
            shape: The octree's structure.
            values: The vertices' values, (V, 8), which are trained in place.
            used: How many rows of `values` are in use.
            weights: Both decoders' weights, (2, SIZE), which are trained in place.
            batch: The samples and their targets.
        """
        config, arrays = self._config, (values[:used], weights)
        tables = [torch.from_numpy(array).to(config.device).requires_grad_() for array in arrays]
        with torch.enable_grad():
            slopes = torch.autograd.grad(total_loss(config, shape, tables[0], tables[1], batch), tables)
        flat = [table.detach().view(-1) for table in tables]
        self._moments = [
            [pad(moment, (0, len(table) - len(moment))) for moment, table in zip(moments, flat, strict=True)]
            for moments in self._moments
        ]
        settings = {
            "beta1": 0.9,
            "beta2": 0.999,
            "eps": 1e-8,
            "weight_decay": 0.0,
            "lr": config.learning_rate,
        }
        slopes = [slope.reshape(-1) for slope in slopes]
        adam(flat, slopes, *self._moments, [], self._steps, amsgrad=False, maximize=False, **settings)
        for array, table in zip(arrays, tables, strict=True):
            array[:] = table.detach().cpu().numpy()
