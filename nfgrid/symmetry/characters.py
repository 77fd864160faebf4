"""The character table of any finite group, from its multiplication table (Burnside's method)."""

import numpy as np


def real_characters(products: np.ndarray) -> np.ndarray:
    """χ (representations, elements), where `products[a, b]` numbers ab, and 0 the identity.

    The sum over a class acts in each irreducible representation as a number, so a generic
    combination of such sums has one eigenspace for each, and the projector on it holds χ. A pair of
    complex conjugates has equal levels, and comes out as one real representation.
    """
    size = len(products)
    inverses = products.argmin(axis=1)
    classes = products[products, inverses[:, None]].min(axis=0)
    coefficients = np.random.default_rng(0).normal(size=size)[classes]
    coefficients = coefficients + coefficients[inverses]
    values, vectors = np.linalg.eigh(coefficients[products[:, inverses]])
    rows = []
    for space in np.split(vectors, np.flatnonzero(np.diff(values) > 1e-8) + 1, axis=1):
        # The projector's first row is d χ / size, where d is the dimension of one complex part.
        row = size * space @ space[0]
        half = np.sqrt(row[0] / 2)
        paired = abs(half - round(half)) < 1e-6
        rows.append(row / (half if paired else np.sqrt(row[0])))
    return np.array(rows).round(10) + 0.0
