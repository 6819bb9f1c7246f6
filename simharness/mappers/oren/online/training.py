"""One online training step of the vertices and both decoders."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from simharness.core.arrays import Array, grown
from simharness.mappers.oren.config import OrenConfig
from simharness.mappers.oren.octree import Octree
from simharness.mappers.oren.online import decoders, losses
from simharness.mappers.oren.online.sampling import Batch
from simharness.mappers.oren.online.transfer import (
    adam_step,
    bounded_step,
    gather,
    scatter,
    store,
    sum_by_vertex,
)
from simharness.mappers.oren.online.vertices import DISTANCE_UNIT, UNIT, VALUES, Vertices

DIFFERENCE_STEP = 0.3  # in leaves: the paper's 0.03 m
STENCIL = DIFFERENCE_STEP * np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])
# The most that one sample moves a vertex's distance (leaves), gradient and features.
BOUNDED_RATES = np.array([0.02] * 4 + [0.05] * 3)


class Lesson(NamedTuple):
    """A batch with all that torch needs from the octree."""

    batch: Batch
    points: Array
    jets: Array


class Trainer:
    def __init__(self, config: OrenConfig, weights: Array) -> None:
        decoders.check_device(config.device)
        self.config, self.weights = config, weights
        self.steps = 0
        self._tensors = decoders.parameters(weights, config.device)
        self._decoder_moments = np.zeros((len(weights), 1, 2), np.float32)
        self._vertex_moments = np.zeros((0, VALUES, 2), np.float32)
        self._exact_values = np.zeros((0, VALUES), np.float32)  # so that rounding does not hinder Adam

    @property
    def memory_bytes(self) -> int:
        return self._decoder_moments.nbytes + self._vertex_moments.nbytes + self._exact_values.nbytes

    def prepare(self, tree: Octree, vertices: Vertices, batch: Batch) -> Lesson:
        points = batch.points.reshape(-1, 3)
        if not self.config.exact_gradient:
            points = (points + STENCIL[:, None]).reshape(-1, 3)
        return Lesson(batch, points, gather(tree, vertices, points, self.config.interpolation)[0])

    def differentiate(self, lesson: Lesson) -> tuple[Array, Array]:
        """The loss's gradient by the jets and by the weights. The octree may be changing meanwhile."""
        with decoders.one_thread(), torch.enable_grad():
            jets = torch.from_numpy(lesson.jets).to(self.config.device).requires_grad_()
            loss = self.loss(jets, lesson.batch)
            by_jets, *by_layer = torch.autograd.grad(loss, [jets, *self._tensors], materialize_grads=True)
            by_weights = torch.cat([slope.reshape(-1) for slope in by_layer])
        return by_jets.detach().contiguous().cpu().numpy(), by_weights.detach().cpu().numpy()

    def descend(
        self, tree: Octree, vertices: Vertices, lesson: Lesson, by_jets: Array, by_weights: Array
    ) -> None:
        self.steps += 1
        self._update_decoders(by_weights)
        touched, gradients = scatter(tree, vertices, lesson.points, by_jets, self.config.interpolation)
        self._update_vertices(vertices, touched, gradients, rays=lesson.batch.points.shape[1])

    def loss(self, jets: Tensor, batch: Batch) -> Tensor:
        config, samples = self.config, batch.target.size
        copies = self._exact(jets) if config.exact_gradient else self._differenced(jets[:, :, 0])
        return losses.total(
            torch.stack(copies).reshape(len(copies), 4, -1, 4),
            decoders.occupancy(self._tensors, jets[:samples, -3:, 0]).reshape(4, -1),
            torch.from_numpy(batch.floor).to(config.device),
            torch.from_numpy(batch.target).to(config.device),
            config.occupancy_weight,
            config.sign_weight,
        )

    def _exact(self, jets: Tensor) -> list[Tensor]:
        """Jets of the prior, and of the final value. The prior enters the final value detached."""
        prior = jets[:, 0]
        if not self.config.residual:
            return [prior]
        return [prior, prior.detach() + decoders.residual_jet(self._tensors, jets, self.config.fade_distance)]

    def _differenced(self, values: Tensor) -> list[Tensor]:
        copies = [prior := values[:, 0]]
        if self.config.residual:
            copies.append(
                prior.detach() + decoders.residual(self._tensors, values, self.config.fade_distance)
            )
        span = 2 * DIFFERENCE_STEP * self.config.resolution
        stencils = [copy.reshape(7, -1) for copy in copies]
        return [torch.cat([at[:1], (at[1:4] - at[4:]) / span]).T for at in stencils]

    def _update_decoders(self, gradient: Array) -> None:
        rates = np.array([self.config.learning_rate])
        adam_step(self.weights[:, None], gradient[:, None], self._decoder_moments, rates, self.steps)
        if self.config.device != "cpu":
            self._tensors = decoders.parameters(self.weights, self.config.device)

    def _update_vertices(self, vertices: Vertices, touched: Array, gradients: Array, rays: int) -> None:
        if not self.config.dense_adam:
            bounded_step(vertices.values, touched, gradients, BOUNDED_RATES, rays / losses.SURFACE_WEIGHT)
            return
        count = int(vertices.used[0])
        self._vertex_moments = grown(self._vertex_moments, count)
        rates = self.config.learning_rate * np.array([1 / self.config.resolution] + [1.0] * (VALUES - 1))
        self._exact_values = grown(self._exact_values, count)
        exact, units = (
            self._exact_values[:count],
            np.array([DISTANCE_UNIT] + [UNIT] * (VALUES - 1), np.float32),
        )
        set_elsewhere = np.abs(exact - vertices.values[:count] * units) > units  # from a file
        np.copyto(exact, vertices.values[:count] * units, where=set_elsewhere)
        adam_step(exact, sum_by_vertex(touched, gradients, count), self._vertex_moments, rates, self.steps)
        store(vertices.values, exact)
