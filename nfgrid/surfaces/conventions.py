"""The ways in which users' potentials are called, and the trials that tell them apart."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nfgrid.errors import InputError, RunError
from nfgrid.kernels.deferred import jax, jnp
from nfgrid.kernels.lapack import jit_batched
from nfgrid.molecule.isotopes import Atom
from nfgrid.surfaces.calling import Batched, Convention, Misfit, describe, energies_in
from nfgrid.surfaces.faults import check_finite, format_geometry
from nfgrid.surfaces.separate import Ended

# A proper rotation about no special axis, and a shift in Å.
_ROTATION = np.array([[-20.0, 4.0, 22.0], [20.0, -10.0, 20.0], [10.0, 28.0, 4.0]]) / 30
_SHIFT = np.array([0.3, -0.2, 0.1])


def on_tracers(target: Any, convention: Convention) -> Batched:
    """A JAX function as one from (points, atoms, 3) to (points,), in its own units."""
    if convention == "jax":
        return lambda x: energies_in(target(x), len(x), jnp)
    return jax.vmap(lambda x: energies_in(target(x), 1, jnp)[0])


def detect(
    called: Callable[[Convention], Batched],
    name: str,
    atoms: Sequence[Atom],
    probe: np.ndarray,
    length: float,
    energy: float,
    try_jax: bool = True,
) -> tuple[Convention, np.ndarray]:
    """The fastest convention that gives sound energies near `probe` (Å), and those energies.

    `called` gives the potential in a convention. Its units are `length` Å and `energy` cm⁻¹.
    """
    points = _trial_points(probe)
    faults: dict[Convention, BaseException] = {}
    convention: Convention
    for convention in ("jax", "jax-single", "numpy", "numpy-single"):
        if convention.startswith("jax") and not try_jax:
            continue
        try:
            with np.errstate(all="ignore"):
                energies = _trial(called(convention), convention, points / length, energy)
        except (Exception, SystemExit) as error:
            faults[convention] = error
            continue
        check_finite(name, atoms, points, energies)
        return convention, energies
    ended = any(isinstance(fault, Ended) for fault in faults.values())
    raise (RunError if ended else InputError)(
        f"The potential {name} fails near the starting geometry\n{format_geometry(atoms, probe)}\n"
        f"Given positions of shape {points.shape}, it {describe(faults['numpy'])}\n"
        f"Given one geometry of shape {probe.shape}, it {describe(faults['numpy-single'])}\n"
        "It must take Cartesian positions (points, atoms, 3) and return energies (points,), or "
        "take (atoms, 3) and return one number."
    )


def _trial_points(probe: np.ndarray) -> np.ndarray:
    """Geometries near the probe. The last is the one before it, turned and moved."""
    # A count that matches no other axis exposes a function that mistakes one for another.
    count = 7 if len(probe) == 5 else 5
    points = probe + np.random.default_rng(0).uniform(-0.02, 0.02, (count, *probe.shape))
    points[0] = probe
    points[-1] = points[-2] @ _ROTATION + _SHIFT
    return points


def _trial(
    function: Batched, convention: Convention, points: np.ndarray, unit: float
) -> np.ndarray:
    if convention.startswith("jax"):
        jax.eval_shape(jax.grad(lambda x: function(x).sum()), points)
        function = jit_batched(function)
    energies = np.array(function(points))
    if not np.isfinite(energies).all():
        return energies
    spread = np.ptp(energies[:-1])
    rounding = 100 * np.finfo(np.result_type(energies, np.float32)).eps * np.abs(energies).max()
    if np.array_equal(energies.astype(np.float32), energies):
        rounding = max(rounding, 4 * np.spacing(np.abs(energies).max().astype(np.float32)))
    alone = energies
    if not convention.endswith("single"):
        # Under JAX a batch of copies stands for one geometry, which saves a compilation.
        copies = len(points) if convention == "jax" else 1
        alone = np.array([function(np.repeat(one[None], copies, axis=0))[0] for one in points])
    apart, change = np.abs(alone - energies).max(), abs(energies[-1] - energies[-2])
    if apart > 1e-5 * spread + rounding or change > 0.05 * spread + rounding:
        rounding += 8 * np.abs(function(points) - energies).max()  # it may just be noisy
    if not apart <= 1e-5 * spread + rounding:
        raise Misfit(
            "gave other energies than for the same geometries one at a time. "
            "Look for a sum or a norm without its axis."
        )
    if change > 0.05 * spread + rounding + 1e-3 / unit:
        raise Misfit(
            f"changed by {change * unit:.3g} cm⁻¹ when the molecule was only turned and moved. "
            "Check the order of the axes: x, y and z are the last."
        )
    return energies
