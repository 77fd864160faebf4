"""From a flow's free parameters to the weights of its stages, and the gradient back.

The parameters are the linear map (a d × d matrix and a shift), then for each block its layers
(a matrix and a bias each) and what sets a gain on each axis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nfgrid.flow.ranges import CoordinateRanges
from nfgrid.flow.stages import ResidualBlock

Pullback = Callable[[np.ndarray], np.ndarray]

_HERMITE_GAIN = 1 / 3
"""The blocks first see q scaled by this, which brings the occupied range near ±1."""


_GAIN_RANGE = float(np.log(3.0))
"""A learnt gain stays within this factor: more allows kinks that fit between quadrature nodes."""


def block_size(block: ResidualBlock) -> int:
    return sum(rows * (columns + 1) for rows, columns in block.shapes) + len(block.families)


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
    d, axes = len(block.families), block.feature_axes
    squashed = np.tanh(free[:, -d:] / _GAIN_RANGE)
    gains = np.exp(_GAIN_RANGE * squashed) * np.where(
        np.array(block.families) == "hermite", _HERMITE_GAIN, 1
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


def mixing(free: np.ndarray) -> tuple[np.ndarray, Pullback]:
    """(1 + L)(exp D + U) from the triangles and the diagonal of a matrix: always invertible."""
    lower = np.eye(len(free)) + np.tril(free, -1)
    upper = np.diag(np.exp(np.diag(free))) + np.triu(free, 1)

    def pull(gradient: np.ndarray) -> np.ndarray:
        right = lower.T @ gradient
        return np.tril(gradient @ upper.T, -1) + np.triu(right, 1) + np.diag(np.diag(right * upper))

    return lower @ upper, pull


def random_blocks(block: ResidualBlock, count: int, generator: np.random.Generator) -> np.ndarray:
    """Parameters of blocks that start as the identity, because their last layer is zero."""
    free = np.zeros((count, block_size(block)))
    for matrices, biases in _layers(block, free)[:-1]:
        matrices[:] = generator.normal(size=matrices.shape) * 0.7 / np.sqrt(matrices.shape[1])
        biases[:] = generator.uniform(-1, 1, biases.shape)
    return free


@dataclass(frozen=True)
class Tying:
    """Parameters = signs · free[places]. Ties make the flow equivariant; a sign 0 holds one at 0.

    The hidden units come in orbits that the symmetry group permutes, and any left over are
    invariant. Whatever is free has the length of what it stands for, so steps keep their size.
    """

    places: np.ndarray
    signs: np.ndarray

    def expand(self, free: np.ndarray) -> np.ndarray:
        return self.signs * free[self.places]

    def reduce(self, parameters: np.ndarray) -> np.ndarray:
        """The transpose of `expand`: it takes gradients, and parameters that obey the ties."""
        return np.bincount(self.places, self.signs * parameters)


def tying(ranges: CoordinateRanges, block: ResidualBlock, blocks: int, linear: bool) -> Tying:
    parities, d = np.array(ranges.parities), len(ranges.families)
    order = 1 << int(parities.max()).bit_length()
    inputs = np.concatenate([parities, np.zeros(len(block.feature_axes) - d, int)])

    def acted(size: int, masks: np.ndarray | None, element: int) -> tuple[np.ndarray, np.ndarray]:
        """Where a group element takes each unit of a layer, and with what sign."""
        units = np.arange(size)
        if masks is not None:
            return units, 1.0 - 2 * (np.bitwise_count(masks & element) % 2)
        return np.where(units < size - size % order, units ^ element, units), np.ones(size)

    images, signs = [], []
    for element in range(order):
        _, flips = acted(d, parities, element)
        layers = [acted(len(inputs), inputs, element)]
        layers += [acted(size, None, element) for size in block.hidden]
        layers += [acted(d, parities, element)]
        image = [np.arange(d * d + d)]
        sign = [np.concatenate([np.outer(flips, flips).ravel(), flips])]
        for _ in range(blocks):
            for (columns, before), (rows, after) in pairwise(layers):
                for part, part_sign in (
                    ((rows[:, None] * len(columns) + columns).ravel(), np.outer(after, before)),
                    (rows, after),
                ):
                    image.append(part + sum(map(len, image)))
                    sign.append(part_sign.ravel())
            image.append(np.arange(d) + sum(map(len, image)))
            sign.append(np.ones(d))
        images.append(np.concatenate(image))
        signs.append(np.concatenate(sign))

    image_table, sign_table = np.array(images), np.array(signs)
    leader = image_table.min(axis=0)
    factors = np.sign(np.where(image_table == leader, sign_table, 0).sum(axis=0))
    # Only Hermite axes may be scaled or mixed: the others would lose their poles or their period.
    line, families = ranges.hermite, np.array(ranges.families)
    factors[: d * d] *= (np.diag(line) if linear else np.outer(line, line)).ravel()
    if linear:
        factors[d * d : d * d + d] *= families != "legendre"
    _, places = np.unique(np.where(factors != 0, leader, -1), return_inverse=True)
    return Tying(places, factors / np.sqrt(np.bincount(places))[places])
