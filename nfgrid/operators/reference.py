"""Harmonic oscillators that stand in for the Hamiltonian at the points that a pruned grid drops.

In learned coordinates H is close to H₀ = Σ ωₖ (pₖ² + qₖ²)/2, whose matrix is diagonal. So the grid
integrates only H − H₀, and the exact H₀ is added. On a full Gauss product this changes nothing;
on a pruned one it cuts the error of pruning some twentyfold.
"""

import numpy as np

from nfgrid.basis.families import family
from nfgrid.basis.index_set import IndexSet
from nfgrid.basis.polyad import Basis


def reference_frequencies(basis: Basis, spacings: np.ndarray) -> np.ndarray:
    """ω of each axis: its levels' spacing if its functions are an oscillator's, and else 0."""
    plain = ~basis.contracted & [family(name).oscillator for name in basis.families]
    return np.where(plain, spacings, 0.0)


def reference_form(frequencies: np.ndarray, q: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The diagonal of H₀'s weighted form at points q, (points, d + 1)."""
    xp = q.__array_namespace__()
    kinetic = xp.broadcast_to(frequencies, q.shape)
    return weight[:, None] / 2 * xp.column_stack([(q * q) @ frequencies, kinetic])


def reference_levels(frequencies: np.ndarray, polyad: IndexSet) -> np.ndarray:
    """The diagonal of H₀'s matrix."""
    return (polyad.quanta + 0.5) @ frequencies
