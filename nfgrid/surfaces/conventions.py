"""The ways in which users' potentials are called, and the trials that tell them apart."""

import inspect
import logging
from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from nfgrid.errors import InputError
from nfgrid.host.tally import counted
from nfgrid.kernels.lapack import jit_batched
from nfgrid.molecule.isotopes import Atom
from nfgrid.surfaces.faults import check_finite, format_geometry
from nfgrid.surfaces.user_code import explain

Convention = Literal["jax", "jax-single", "numpy", "numpy-single", "ase"]
Batched = Callable[[Any], Any]

# A proper rotation about no special axis, and a shift in Å.
_ROTATION = np.array([[-20.0, 4.0, 22.0], [20.0, -10.0, 20.0], [10.0, 28.0, 4.0]]) / 30
_SHIFT = np.array([0.3, -0.2, 0.1])


class Misfit(Exception):
    """A potential ran, but what it returned cannot be its energies."""


def describe(error: BaseException) -> str:
    """What went wrong in a call, as the end of a sentence that starts with the potential."""
    return str(error) if isinstance(error, Misfit) else f"raised {explain(error)}"


def is_calculator(target: Any) -> bool:
    """Whether `target` is an ASE calculator, its class, or a function that takes no geometry."""
    if hasattr(target, "get_potential_energy"):
        return True
    try:
        parameters = inspect.signature(target).parameters.values()
    except (TypeError, ValueError):  # compiled routines have no signature
        return False
    return all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in parameters)


def batched(target: Any, convention: Convention, atoms: Sequence[Atom]) -> Batched:
    """`target` as a function from (points, atoms, 3) to (points,), in its own units."""
    if convention == "jax":
        return lambda x: _energies(target(x), [(len(x),)], jnp)
    if convention == "jax-single":
        return jax.vmap(lambda x: _energies(target(x), [(), (1,)], jnp).reshape(()))
    # Copies, because compiled routines want contiguous memory and often write to their input.
    if convention == "numpy":
        target = counted(target, batches=True)
        return lambda x: _energies(
            target(np.array(x, order="C")), [(len(x),)] if len(x) > 1 else [(1,), ()], np
        ).reshape(-1)
    single = counted(_calculator(target, atoms) if convention == "ase" else target)
    return lambda x: np.array(
        [_energies(single(np.array(one, order="C")), [(), (1,)], np).flat[0] for one in x]
    )


def _energies(result: Any, shapes: list[tuple[int, ...]], xp: Any) -> Any:
    if result is None or isinstance(result, tuple | dict | str):
        what = "None" if result is None else f"a {type(result).__name__}"
        raise Misfit(f"returned {what}, where only the energy is wanted.")
    energies = xp.asarray(result)
    if energies.dtype.kind not in "fiu":
        raise Misfit(f"returned values of type {energies.dtype}, where real numbers are wanted.")
    if energies.shape not in shapes:
        raise Misfit(f"returned the shape {energies.shape}, where {shapes[0]} is wanted.")
    return energies


def _calculator(target: Any, atoms: Sequence[Atom]) -> Callable[[np.ndarray], float]:
    if inspect.isclass(target) or not hasattr(target, "get_potential_energy"):
        target = target()
    if not hasattr(target, "get_potential_energy"):
        raise Misfit("takes no geometry and returns no ASE calculator. Define it as energy(x).")
    import ase

    molecule = ase.Atoms([atom.element for atom in atoms], masses=[atom.mass for atom in atoms])
    molecule.calc = target.calc if isinstance(target, ase.Atoms) else target

    def energy(positions: np.ndarray) -> float:
        molecule.positions = positions
        return molecule.get_potential_energy()

    return energy


def detect(
    target: Any, name: str, atoms: Sequence[Atom], probe: np.ndarray, length: float, energy: float
) -> tuple[Convention, np.ndarray]:
    """The fastest convention that gives sound energies near `probe` (Å), and those energies.

    `length` and `energy` are the potential's units, in Å and cm⁻¹.
    """
    points = _trial_points(probe)
    faults: dict[Convention, str] = {}
    convention: Convention
    for convention in ("jax", "jax-single", "numpy", "numpy-single"):
        try:
            with np.errstate(all="ignore"):
                energies = _trial(
                    batched(target, convention, atoms), convention, points / length, energy
                )
        except (Exception, SystemExit) as error:
            faults[convention] = describe(error)
            continue
        check_finite(name, atoms, points, energies)
        if energies.dtype == np.float32:
            logging.getLogger("nfgrid").warning(
                f"The potential {name} computes in single precision, whose noise can spoil "
                "gradients and levels. Use float64 in it."
            )
        return convention, energies
    raise InputError(
        f"The potential {name} fails near the starting geometry\n{format_geometry(atoms, probe)}\n"
        f"Given positions of shape {points.shape}, it {faults['numpy']}\n"
        f"Given one geometry of shape {probe.shape}, it {faults['numpy-single']}\n"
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
    if not convention.endswith("single"):
        # Under JAX a batch of copies stands for one geometry, which saves a compilation.
        copies = len(points) if convention == "jax" else 1
        alone = [np.asarray(function(np.repeat(one[None], copies, axis=0)))[0] for one in points]
        if not np.allclose(alone, energies, rtol=0, atol=1e-5 * spread + rounding):
            raise Misfit(
                "gave other energies than for the same geometries one at a time. "
                "Look for a sum or a norm without its axis."
            )
    change = abs(energies[-1] - energies[-2])
    if change > 0.05 * spread + rounding + 1e-3 / unit:
        raise Misfit(
            f"changed by {change * unit:.3g} cm⁻¹ when the molecule was only turned and moved. "
            "Check the order of the axes: x, y and z are the last."
        )
    return energies
