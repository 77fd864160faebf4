"""Rotation after each kind of start: a recipe's own solve, a grid store, or stored matrices."""

from pathlib import Path
from typing import Any

import xarray as xr

from nfgrid.errors import InputError
from nfgrid.runtime.folder import RunFolder
from nfgrid.settings.recipe import Recipe
from nfgrid.spectra.measured import read_measured
from nfgrid.store.grid import GridStore
from nfgrid.store.reading import Store
from nfgrid.workflow.rotation.run import RotatingRun, Rotation
from nfgrid.workflow.rotation.saved import read_matrices, read_rotor

Groups = dict[str, xr.Dataset]


class Part:
    """A run's folder, with checkpoints of its own."""

    def __init__(self, folder: RunFolder, name: str) -> None:
        self._folder, self.checkpoint = folder, folder.checkpoint(name).child

    def __getattr__(self, name: str) -> Any:
        return getattr(self._folder, name)


def with_states(recipe: Recipe, states: int) -> Recipe:
    return recipe.model_copy(update={"solve": recipe.solve.model_copy(update={"states": states})})


def measured_groups(recipe: Recipe, base: Path) -> Groups:
    """The group that holds `spectrum.measured`, if the recipe names one."""
    if recipe.spectrum is None or recipe.spectrum.measured is None:
        return {}
    columns = read_measured(base / Path(recipe.spectrum.measured).expanduser())
    names = ("wavenumber", "absorption")
    return {"measured": xr.Dataset({k: ("sample", x) for k, x in zip(names, columns, strict=True)})}


def grid_needs(store: GridStore, run: RotatingRun) -> str:
    """What rotation from a grid store needs, in words. Refuses what cannot be done."""
    if "rotor" not in store.store.groups:
        raise InputError(
            f"{store.name} was made without [rotation], so it lacks the body frame. Run its recipe "
            "again with [rotation], and with this store as flow.source to save the training."
        )
    below = run.recipe.rotation and run.recipe.rotation.below
    below = below or round(store.molecule["frequency"].values.max())
    return run.require(store.molecule, store.store.dataset("rotor"), below)


class StoredRotation:
    """A results store whose matrices are solved again. What cannot be done is refused at once."""

    def __init__(self, store: Store, run: RotatingRun) -> None:
        self.groups = {name: store.dataset(name) for name in store.groups if name != "lines"}
        self.run, self.rotor = run, self.groups["rotor"]
        self.matrices = read_matrices(read_rotor(self.rotor), self.groups["matrices"])
        below, named = run.below(self.groups["levels"]), self.groups["levels"]["excitation"].values
        if (
            below > (most := min(self.matrices.reach, int(named.max()) + 1))
            and below > self.groups["states"].attrs["below"]
        ):
            raise InputError(
                f"The vibrational states of {store.source.name} serve up to {most:.0f} cm⁻¹. Lower "
                "rotation.below, or run the recipe itself."
            )
        self.needs = run.require(
            self.groups["molecule"], self.rotor, below, len(self.matrices.energy)
        )

    def solve(self) -> Rotation:
        return self.run.from_matrices(self.matrices, self.rotor, self.groups["levels"])
