"""The paper's flow: an invertible residual network, whose blocks are contractions.

A block's parameters are its layers (a matrix and a bias each), and what sets a gain on each axis.
"""

from itertools import pairwise

import numpy as np

from nfgrid.flow.family import FlowFamily, Pullback, Stages, register_flow, signs
from nfgrid.flow.residual import InverseBlock, ResidualBlock

_HERMITE_GAIN = 1 / 3
"""The blocks first see q scaled by this, which brings the occupied range near ±1."""


_GAIN_RANGE = float(np.log(3.0))
"""A learnt gain stays within this factor: more allows kinks that fit between quadrature nodes."""


def block_size(block: ResidualBlock) -> int:
    return sum(rows * (columns + 1) for rows, columns in block.shapes) + len(block.domains)


def _layers(block: ResidualBlock, rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Views of each layer's matrices and biases in an array with a row for each block."""
    layers, start = [], 0
    for height, width in block.shapes:
        middle = start + height * width
        matrices = rows[:, start:middle].reshape(len(rows), height, width)
        layers.append((matrices, rows[:, middle : middle + height]))
        start = middle + height
    return layers


def _bounded(free: np.ndarray, bound: float) -> tuple[np.ndarray, Pullback]:
    """W = 2c U (1 + UᵀU)⁻¹, which covers the matrices of spectral norm at most c.

    Unlike rescaling by the norm, it is smooth, which a quasi-Newton method needs.
    """
    damping = np.linalg.inv(np.eye(free.shape[-1]) + free.mT @ free)

    def pull(gradient: np.ndarray) -> np.ndarray:
        direct = 2 * bound * gradient @ damping
        indirect = damping @ free.mT @ direct
        return direct - free @ (indirect + indirect.mT)

    return 2 * bound * free @ damping, pull


def block_weights(
    block: ResidualBlock, bound: float, free: np.ndarray
) -> tuple[np.ndarray, Pullback]:
    """The shared vector of each block, from parameters with a row for each.

    A block acts as x + h(g x)/g, and is a contraction in the norm that its gains g scale.
    """
    d, axes = len(block.domains), block.feature_axes
    squashed = np.tanh(free[:, -d:] / _GAIN_RANGE)
    gains = np.exp(_GAIN_RANGE * squashed) * np.where(
        np.array(block.domains) == "line", _HERMITE_GAIN, 1
    )
    weights = free[:, :-d].copy()
    layers, pulls = _layers(block, weights), []
    for (matrices, _), (parameters, _) in zip(layers, _layers(block, free), strict=True):
        matrices[:], pull_layer = _bounded(parameters, bound)
        pulls.append(pull_layer)
    factors = np.ones_like(weights)
    (first, _), *_, (last, last_bias) = _layers(block, factors)
    first *= gains[:, None, axes]
    last /= gains[:, :, None]
    last_bias /= gains
    weights *= factors

    def pull(gradient: np.ndarray) -> np.ndarray:
        result = np.concatenate([gradient * factors, np.zeros_like(gains)], axis=1)
        for (matrices, _), pull_layer in zip(_layers(block, result), pulls, strict=True):
            matrices[:] = pull_layer(matrices)
        (first, _), *_, (last, last_bias) = _layers(block, gradient * weights)
        result[:, -d:] = first.sum(axis=1) @ np.eye(d)[axes] - last.sum(axis=2) - last_bias
        result[:, -d:] *= 1 - squashed**2
        return result

    return weights, pull


def random_blocks(block: ResidualBlock, count: int, generator: np.random.Generator) -> np.ndarray:
    """Parameters of blocks that start as the identity, because their last layer is zero."""
    free = np.zeros((count, block_size(block)))
    for matrices, biases in _layers(block, free)[:-1]:
        matrices[:] = generator.normal(size=matrices.shape) * 0.7 / np.sqrt(matrices.shape[1])
        biases[:] = generator.uniform(-1, 1, biases.shape)
    return free


@register_flow
class IResNet(FlowFamily):
    """Hidden units come in orbits that the symmetry group permutes; any left over are invariant."""

    name = "iresnet"

    @property
    def block(self) -> ResidualBlock:
        return ResidualBlock(self.domains, self.settings.hidden, self.settings.activation)

    def start(self, generator: np.random.Generator) -> np.ndarray:
        return random_blocks(self.block, self.settings.blocks, generator).ravel()

    def stages(self, parameters: np.ndarray) -> tuple[Stages, Pullback]:
        rows = parameters.reshape(self.settings.blocks, block_size(self.block))
        weights, pull = block_weights(self.block, self.settings.bound, rows)
        stage = self.block if self.settings.direction == "forward" else InverseBlock(self.block)
        return [(stage, w) for w in weights], lambda g: pull(g.reshape(weights.shape)).ravel()

    def acted(self, element: int) -> tuple[np.ndarray, np.ndarray]:
        parities, d = np.array(self.parities), len(self.domains)
        order = 1 << int(parities.max()).bit_length()
        inputs = np.pad(parities, (0, len(self.block.feature_axes) - d))
        layers = [(np.arange(len(inputs)), signs(inputs, element))]
        for size in self.settings.hidden:
            units = np.arange(size)
            moved = np.where(units < size - size % order, units ^ element, units)
            layers.append((moved, np.ones(size)))
        layers.append((np.arange(d), signs(parities, element)))
        parts: list[tuple[np.ndarray, np.ndarray]] = []
        for (columns, before), (rows, after) in pairwise(layers):
            parts += [(rows[:, None] * len(columns) + columns, np.outer(after, before))]
            parts += [(rows, after)]
        parts.append((np.arange(d), np.ones(d)))
        images, factors = [np.zeros(0, int)], [np.zeros(0)]
        for image, factor in parts * self.settings.blocks:
            images.append(image.ravel() + sum(map(len, images)))
            factors.append(factor.ravel())
        return np.concatenate(images), np.concatenate(factors)
