"""The residual and occupancy decoders in torch."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.nn.functional import leaky_relu

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.mappers.oren.online.weights import GUIDED, INPUT_LIMIT, LEAK, RESIDUAL_SCALE, layers


def check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"mapper.device={device} cannot be used: {str(error).splitlines()[0]}") from error


@contextmanager
def one_thread() -> Iterator[None]:
    """Small batches are fastest on one thread, and sums then do not depend on how many cores there are."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def parameters(weights: Array, device: str) -> list[Tensor]:
    """The residual's six tensors, then the occupancy's. On the CPU they share memory with `weights`."""
    return [torch.from_numpy(layer).to(device).requires_grad_() for layer in layers(weights)]


def _forward(tensors: list[Tensor], inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    w1, b1, w2, b2, w3, b3 = tensors
    first = leaky_relu(torch.addmm(b1, inputs, w1), LEAK)
    second = leaky_relu(torch.addmm(b2, first, w2), LEAK)
    return torch.addmm(b3, second, w3).squeeze(1), first, second


def occupancy(tensors: list[Tensor], features: Tensor) -> Tensor:
    """(N, 3) features to (N,) log-odds."""
    return _forward(tensors[6:], features)[0]


def residual(tensors: list[Tensor], inputs: Tensor, fade: float) -> Tensor:
    """(N, 6) prior, guides and features to (N,) corrections in metres. Of these, only features learn."""
    guides = inputs[:, :GUIDED].detach().clamp(-INPUT_LIMIT, INPUT_LIMIT)
    share = (inputs[:, 0].detach().abs() / fade).clamp(max=1) if fade else 1.0
    return RESIDUAL_SCALE * share * _forward(tensors[:6], torch.cat([guides, inputs[:, GUIDED:]], 1))[0]


def residual_jet(tensors: list[Tensor], jets: Tensor, fade: float) -> Tensor:
    """The same for (N, 6, 4) jets: the correction and its exact gradient, (N, 4)."""
    guides = jets[:, :GUIDED].detach()
    values = guides[..., :1].clamp(-INPUT_LIMIT, INPUT_LIMIT)
    jets = torch.cat(
        [torch.cat([values, guides[..., 1:] * (values == guides[..., :1])], 2), jets[:, GUIDED:]], 1
    )
    value, first, second = _forward(tensors[:6], jets[:, :, 0])
    first_slope, second_slope = (layer.detach().sign().clamp_(min=LEAK) for layer in (first, second))
    by_inputs = ((second_slope @ (tensors[2] * tensors[4].T).T) * first_slope) @ tensors[0].T
    gradient = (by_inputs[:, :, None] * jets[:, :, 1:]).sum(1)
    if fade:
        size = guides[:, 0] * (guides[:, 0, :1].sign() / fade)
        share = size[:, 0].clamp(max=1)
        gradient = gradient * share[:, None] + value[:, None] * (size[:, 1:] * (size[:, :1] < 1))
        value = value * share
    return RESIDUAL_SCALE * torch.cat([value[:, None], gradient], 1)


def final_gradient(weights: Array, jets: Array, fade: float) -> Array:
    """The gradient of prior plus residual, (N, 3), from jets (N, 6, 4)."""
    with one_thread(), torch.no_grad():
        return (jets[:, 0] + residual_jet(parameters(weights, "cpu"), torch.from_numpy(jets), fade).numpy())[
            :, 1:
        ]
