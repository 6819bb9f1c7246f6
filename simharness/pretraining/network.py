"""The seeded OREN's decoder in torch, its losses, and the loop that fits it. Lengths are in leaves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from simharness.core.arrays import Array
from simharness.mappers.oren.online.training import CONFIDENT_LOG_ODDS
from simharness.mappers.oren.queries import INSIDE_DEPTH, ON_SURFACE
from simharness.mappers.oren.seeded.decoder import (
    B1,
    B2,
    B3,
    FEATURES,
    HIDDEN,
    LEAK,
    LIMIT_AT_SURFACE,
    LIMIT_GROWTH,
    OVERRULING_LOG_ODDS,
    RESIDUAL_LIMIT,
    SHAPES,
    W2,
    W3,
)
from simharness.pretraining.examples import STEP, Examples

BATCH, PEAK_RATE = 1024, 0.01


class LossWeights(NamedTuple):
    """The weight of each loss. `--without` sets some to zero."""

    reconstruction: float = 1.0
    """On the error in distance around the surface. Where the prior's sign is wrong, only the size counts."""
    projection: float = 1.0
    """On the same error in free space."""
    caution: float = 0.5
    """The extra cost of an overestimate in free space. Without it, a twig seen faintly is taken for noise."""
    slope: float = 0.2
    """On the error in slope. It replaces the Eikonal loss: the truth is known, so direction counts too."""
    occupancy: float = 0.1
    """On the binary cross-entropy of whether a point is inside an obstacle."""
    sign: float = 1.0
    """On a distance whose sign contradicts a confident occupancy, as in the paper."""


class Answer(NamedTuple):
    """What the decoder gives for a batch of points. Each tensor has the shape of the input priors."""

    distances: Tensor
    log_odds: Tensor
    priors: Tensor
    """The priors, after the occupancy has overruled any signs."""


class Decoder(nn.Module):
    """The network of `mappers/oren/seeded/decoder.py`, in torch so that it can be trained."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            [nn.Linear(FEATURES, HIDDEN), nn.Linear(HIDDEN, HIDDEN), nn.Linear(HIDDEN, 3)]
        )

    def forward(self, features: Tensor, priors: Tensor) -> Answer:
        """Correct `priors` (...) from their `features` (..., FEATURES), as the compiled `corrected` does."""
        for layer in self.layers[:2]:
            features = nn.functional.leaky_relu(layer(features), LEAK)
        away, along, log_odds = self.layers[2](features).unbind(-1)
        size = priors.abs()
        overruled = (
            (priors.sign() * log_odds > OVERRULING_LOG_ODDS) & (size > ON_SURFACE) & (size < INSIDE_DEPTH)
        )
        priors = torch.where(overruled, -priors, priors)
        residual = (2 * priors).clamp(-1, 1) * away + (1 - size / INSIDE_DEPTH).relu() * along
        limit = (LIMIT_AT_SURFACE + LIMIT_GROWTH * size).clamp(max=RESIDUAL_LIMIT)
        rise = torch.where(priors > 0, limit, (LIMIT_AT_SURFACE + LIMIT_GROWTH * priors).relu())
        return Answer(priors + residual.clamp(-limit, rise), log_odds, priors)

    @classmethod
    def of(cls, weights: Array) -> "Decoder":
        """The decoder with these `weights`, which are the flat array that compiled code reads."""
        decoder, parts = cls(), np.split(weights, [B1, W2, B2, W3, B3])
        w1, b1, w2, b2, w3, b3 = map(np.reshape, parts, SHAPES)
        decoder.load_state_dict(
            dict(zip(decoder.state_dict(), map(torch.tensor, (w1.T, b1, w2.T, b2, w3, b3)), strict=True))
        )
        return decoder

    def weights(self, mean: Array, deviation: Array) -> Array:
        """The flat float32 array of weights that compiled code reads.

        Training standardises the features by their `mean` and `deviation`, each (FEATURES,). That is folded
        into the first layer here, so the result takes raw features.
        """
        w1, b1, w2, b2, w3, b3 = (parameter.detach().numpy() for parameter in self.parameters())
        parts = (w1 / deviation).T, b1 - w1 @ (mean / deviation), w2.T, b2, w3, b3
        return np.concatenate([part.ravel() for part in parts]).astype(np.float32)


def loss(answer: Answer, truths: Tensor, is_free: Tensor, weights: LossWeights) -> Tensor:
    """The mean loss over a batch of N examples.

    Args:
        answer: What the decoder gave, each part (N, 2).
        truths: The true signed distances, (N, 2).
        is_free: Which examples were drawn from free space, (N,).
        weights: The weight of each loss.
    """
    # A wrong sign is for the occupancy to correct. The residual would hedge, and make a false surface.
    (distances, log_odds, priors), first = answer, truths[:, :1]
    is_mirrored = (
        (priors[:, :1] * first < 0) & (priors[:, :1].abs() > ON_SURFACE) & (first.abs() > ON_SURFACE)
    )
    errors = distances - torch.where(is_mirrored, -truths, truths)
    misfit = errors[:, 0].abs() + weights.caution * errors[:, 0].relu() * (is_free & ~is_mirrored[:, 0])
    slope = ((errors[:, 1] - errors[:, 0]) / STEP).abs().clamp(max=2)
    log_odds, distances = log_odds[:, 0], distances[:, 0]
    occupancy = binary_cross_entropy_with_logits(log_odds, (truths[:, 0] < 0).float(), reduction="none")
    contradiction = (log_odds.detach().sign() * (log_odds.abs() > CONFIDENT_LOG_ODDS) * distances).relu()
    total = torch.where(is_free, weights.projection, weights.reconstruction) * misfit + weights.slope * slope
    return (total + weights.occupancy * occupancy + weights.sign * contradiction).mean()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Small batches are fastest on one thread, and sums then do not depend on how many cores there are."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def fit(
    examples: Examples,
    steps: int,
    weights: LossWeights,
    seed: int = 0,
    advance: Callable[[float], None] = lambda _: None,
) -> Array:
    """Train a new decoder with Adam and a one-cycle schedule.

    Args:
        examples: The training set.
        steps: How many batches to train on.
        weights: The weight of each loss.
        seed: Seeds the initial weights and the choice of batches.
        advance: Called with 1 after each step, to show progress.

    Returns:
        The decoder's weights, as `write_decoder` takes them.
    """
    mean, deviation = (
        examples.features[:, 0].mean(axis=0, dtype=float),
        examples.features[:, 0].std(axis=0, dtype=float) + 1e-3,
    )
    standard = (examples.features - mean.astype(np.float32)) / deviation.astype(np.float32)
    tensors = [torch.from_numpy(array) for array in examples._replace(features=standard)]
    with _one_thread(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        decoder = Decoder()
        (
            nn.init.zeros_(decoder.layers[2].weight),
            nn.init.zeros_(decoder.layers[2].bias),
        )  # it starts as the prior
        optimiser = torch.optim.Adam(decoder.parameters(), fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, PEAK_RATE, steps, pct_start=0.1)
        for _ in range(steps):
            rows = torch.randint(len(standard), (BATCH,))
            features, priors, truths, is_free = (tensor.index_select(0, rows) for tensor in tensors)
            optimiser.zero_grad()
            loss(decoder(features, priors), truths, is_free, weights).backward()
            optimiser.step()
            schedule.step()
            advance(1)
    return decoder.weights(mean, deviation)
