"""The tables of a rotating molecule: its levels, its bands and its partition function."""

import logging
from collections.abc import Sequence

import numpy as np
import xarray as xr

from nfgrid.rotation.constants import rotational_constants
from nfgrid.rotation.labels import level_label, vibration_label
from nfgrid.rotation.levels import ERRORS
from nfgrid.rotation.matrices import RotationMatrices
from nfgrid.spectra.lines import band_intensities
from nfgrid.spectra.thermal import partition_function, shortfall
from nfgrid.symmetry.permutations import Element

ENOUGH = 0.01
"""The share of the partition function that may be missing without a warning."""
_TEMPERATURES = (10, 20, 50, 100, 200, 296, 500, 1000, 2000)


def states_dataset(
    matrices: RotationMatrices, manifolds: Sequence[dict[str, np.ndarray]], zero: float
) -> tuple[xr.Dataset, list[np.ndarray]]:
    """The levels of J = 0, 1, … by energy, and the rows of each J. `zero` is E of J = 0."""
    rotor, counts = matrices.rotor, [len(levels["energy"]) for levels in manifolds]
    order = np.argsort(np.concatenate([x["energy"] for x in manifolds]), kind="stable")
    found = {name: np.concatenate([x[name] for x in manifolds])[order] for name in manifolds[0]}
    j, irrep, group = np.repeat(np.arange(len(counts)), counts)[order], found["irrep"], rotor.group
    inversion, parities = Element(group.elements[0].order, True), np.zeros(len(group.irreps), int)
    if inversion in group.elements:
        parities = np.sign(group.characters[:, group.elements.index(inversion)]).astype(int)
    vibration = [
        vibration_label(matrices, *x) for x in zip(found["function"], found["k"], strict=True)
    ]
    labels = [
        level_label(rotor.kind, *x) for x in zip(vibration, found["k"], found["kc"], strict=True)
    ]
    variables = {
        "J": j,
        "parity": parities[irrep],
        "symmetry": np.array(group.irreps, object)[irrep],
        "energy": zero + found["energy"],
        "excitation": found["energy"],
        "error": found["errors"].sum(axis=1),
        **dict(zip(ERRORS, found["errors"].T, strict=True)),
        "degeneracy": (2 * j + 1) * np.array(rotor.spin_weights)[irrep],
        "label": np.array(labels, object),
        "vibration": np.array(vibration, object),
        **{name: found[name] for name in ("k", "kc", "weight")},
    }
    states = xr.Dataset(
        {name: ("state", values) for name, values in variables.items()},
        coords={"state": np.arange(1, len(j) + 1)},
    )
    return states, np.split(np.argsort(order), np.cumsum(counts)[:-1])


def bands_dataset(matrices: RotationMatrices, below: float) -> xr.Dataset:
    """A straight molecule's include those of ℓ = 1, which have no level at J = 0."""
    own = matrices.series <= (matrices.rotor.motion == "straight")
    chosen = np.flatnonzero(own & (matrices.energy <= below))
    chosen = chosen[np.argsort(matrices.energy[chosen], kind="stable")]
    variables = {
        "label": matrices.label[chosen].astype(object),
        "wavenumber": matrices.energy[chosen],
        **dict(zip("ABC", rotational_constants(matrices, chosen).T, strict=True)),
    }
    if matrices.dipole is not None:
        variables["intensity"] = band_intensities(matrices, chosen)
    return xr.Dataset({name: ("band", values) for name, values in variables.items()})


def missing_shares(states: xr.Dataset, temperature: float) -> tuple[float, float]:
    """What the levels past `jmax`, and past `below`, would add to the partition function."""
    levels = (states[name].values for name in ("excitation", "degeneracy", "J"))
    return shortfall(*levels, (states.attrs["jmax"], states.attrs["below"]), temperature)  # type: ignore[call-arg,arg-type]


def partition_dataset(states: xr.Dataset, temperature: float) -> xr.Dataset:
    temperatures = np.array(sorted({*_TEMPERATURES, temperature}), float)
    sums = partition_function(
        states["excitation"].values, states["degeneracy"].values, temperatures
    )
    missing = [sum(missing_shares(states, t)) for t in temperatures]
    variables = {"Q": ("temperature", sums), "missing": ("temperature", missing)}
    return xr.Dataset(variables, coords={"temperature": temperatures})


def warn_of_partition(states: xr.Dataset, temperature: float) -> None:
    shares = missing_shares(states, temperature)
    if (missing := sum(shares)) > ENOUGH:
        keys = [k for k, x in zip(("jmax", "below"), shares, strict=True) if x > ENOUGH / 2]
        logging.getLogger("nfgrid").warning(
            "These levels do not suffice for the partition function at %g K: it is %s too low, "
            "and the intensities as much too high. Positions and Einstein coefficients are not "
            "affected. Raise %s.",
            temperature,
            f"roughly {float(f'{100 * missing:.1g}'):g}%" if missing < 0.5 else "far",
            " and ".join(f"rotation.{key}" for key in keys),
        )
