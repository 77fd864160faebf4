"""A rotor and its matrices as a store's groups, and as a checkpoint that workers read."""

from dataclasses import fields
from functools import lru_cache

import numpy as np
import xarray as xr

from nfgrid.errors import RunError
from nfgrid.rotation.body.rotor import Rotor
from nfgrid.rotation.matrices import RotationMatrices
from nfgrid.runtime.checkpoint import CheckpointFile
from nfgrid.store.rotation_contents import ROTATION_RESULTS
from nfgrid.symmetry.group import SymmetryGroup

_DIMS = {v.name: v.dims for g in ROTATION_RESULTS if g.name == "matrices" for v in g.variables}


def rotor_dataset(rotor: Rotor) -> xr.Dataset:
    variables = {
        "turns": (("element", "xyz", "xyz_2"), rotor.turns),
        "spin_weight": ("irrep", np.array(rotor.spin_weights)),
    }
    attributes = {"group": rotor.group.to_text(), "dividers": list(rotor.dividers)}
    wide = {"motion": rotor.motion, "coordinate": rotor.coordinate, "centre": rotor.centre}
    return xr.Dataset(variables, attrs=attributes | wide)


def read_rotor(dataset: xr.Dataset) -> Rotor:
    told = dataset.attrs
    return Rotor(
        SymmetryGroup.from_text(told["group"]),
        dataset["turns"].values,
        tuple(told["dividers"]),
        tuple(dataset["spin_weight"].values.tolist()),
        *(told[name] for name in ("motion", "coordinate", "centre")),
    )


def matrices_dataset(matrices: RotationMatrices) -> xr.Dataset:
    arrays = {name: getattr(matrices, name) for name in _DIMS}
    variables = {name: (_DIMS[name], x) for name, x in arrays.items() if x is not None}
    return xr.Dataset(variables, attrs={"reach": matrices.reach})


def read_matrices(rotor: Rotor, dataset: xr.Dataset) -> RotationMatrices:
    arrays = {name: dataset[name].values if name in dataset else None for name in _DIMS}
    return RotationMatrices(rotor, **arrays, reach=dataset.attrs["reach"])  # type: ignore[arg-type]


def save_matrices(checkpoint: CheckpointFile, matrices: RotationMatrices) -> None:
    arrays = {f.name: getattr(matrices, f.name) for f in fields(matrices)[1:]}
    arrays = {name: x for name, x in arrays.items() if x is not None}
    rotor = rotor_dataset(matrices.rotor).to_dict()
    checkpoint.save(arrays | {"label": matrices.label.astype(str)}, rotor)


def loaded(checkpoint: CheckpointFile) -> tuple[dict[str, np.ndarray], dict]:
    """What an earlier stage of this run saved."""
    if (found := checkpoint.load()) is None:
        raise RunError("A part of the run's saved work is gone. Repeat the same command to resume.")
    return found


@lru_cache(maxsize=1)
def load_matrices(checkpoint: CheckpointFile) -> RotationMatrices:
    """Each process reads them once."""
    arrays, rotor = loaded(checkpoint)
    whole = {"dipole": None, **arrays, "reach": float(arrays["reach"])}
    return RotationMatrices(read_rotor(xr.Dataset.from_dict(rotor)), **whole)  # type: ignore[arg-type]
