"""A whole recipe, and the checks between its tables that need no surface."""

from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from nfgrid.basis.count import basis_size
from nfgrid.settings.base import MAX_FUNCTIONS, Settings
from nfgrid.settings.electronic import ElectronicSettings
from nfgrid.settings.model import ModelSettings
from nfgrid.settings.report import ReportSettings
from nfgrid.settings.rotation import RotationSettings, SpectrumSettings
from nfgrid.settings.study import StudySettings
from nfgrid.settings.vibrational import (
    TOLERANCE,
    BasisSettings,
    FlowSettings,
    GridSettings,
    MoleculeSettings,
    SolveSettings,
    TrainSettings,
)
from nfgrid.training.plan import TrainingPlan


class Recipe(Settings):
    """Everything that decides a run's results."""

    title: str = Field(default="", max_length=1000, description="A heading for the report.")
    molecule: MoleculeSettings | None = None
    basis: BasisSettings = BasisSettings()
    flow: FlowSettings = FlowSettings()
    train: TrainSettings = TrainSettings()
    grid: GridSettings = GridSettings()
    solve: SolveSettings = SolveSettings()
    rotation: RotationSettings | None = None
    spectrum: SpectrumSettings | None = None
    report: ReportSettings = ReportSettings()
    electronic: ElectronicSettings | None = None
    model: ModelSettings | None = None
    study: StudySettings | None = None

    @property
    def selects(self) -> bool:
        """Whether the basis is selected: no key is set that has a meaning for polyads alone."""
        solve, grid = self.solve, self.grid
        numbers = (solve.pmax, solve.pmax_limit, grid.extra_points, grid.prune, self.study)
        flags = (solve.compare_linear, solve.reoptimize, self.basis.contracted)
        return grid.kind == "auto" and all(x is None for x in numbers) and not any(flags)

    @property
    def training_plan(self) -> TrainingPlan:
        tolerance = (self.solve.tolerance or TOLERANCE) if self.selects else None
        return replace(self.train.plan, tolerance=tolerance)

    @property
    def rotates(self) -> bool:
        """A dipole without [rotation] counts as `jmax = 0`."""
        return self.rotation is not None or bool(self.molecule and self.molecule.dipole)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.model is not None:
            _check_model(self)
            if "max_functions" not in self.solve.model_fields_set:
                solve = self.solve.model_copy(update={"max_functions": MAX_FUNCTIONS})
                object.__setattr__(self, "solve", solve)
        if self.molecule is not None and self.electronic is not None:
            raise ValueError("a recipe has either [molecule] or [electronic]; remove one")
        if self.molecule is not None:
            _check_lengths(self.molecule, self.basis)
        if self.rotates and (self.electronic or self.study):
            raise ValueError("[rotation] and molecule.dipole go with no [study] or [electronic]")
        if self.spectrum is not None and not self.rotates:
            raise ValueError("[spectrum] needs molecule.dipole, and [rotation] for its lines")
        # A study chooses its own bases, and takes the states that each one has.
        if self.electronic is None and self.study is None:
            _check_states(self)
        return self


def _check_model(recipe: Recipe) -> None:
    heeded = {"title": True, "model": True, "solve": {"states", "tolerance", "max_functions"}}
    for table, keys in recipe.model_dump(exclude_defaults=True, exclude=heeded).items():  # type: ignore[arg-type]
        if table in ("molecule", "electronic"):
            raise ValueError(f"a recipe has either [{table}] or [model]; remove one")
        if keys or Recipe.model_fields[table].default is None:
            raise ValueError(
                f"{f'{table}.{next(iter(keys))}' if keys else f'[{table}]'} has no meaning for a "
                "force field; remove it. [model] goes with solve.states, solve.tolerance and "
                "solve.max_functions"
            )


def _coordinate_count(molecule: MoleculeSettings) -> int | None:
    if molecule.coordinates is not None and ":" in molecule.coordinates:
        return len(molecule.kinds) or None
    if molecule.atoms is None:
        return None
    return max(1, 3 * len(molecule.atoms) - 6)


def _check_lengths(molecule: MoleculeSettings, basis: BasisSettings) -> None:
    count = _coordinate_count(molecule)
    if count is None:
        return
    for frozen in molecule.frozen:
        if isinstance(frozen, int) and frozen > count:
            raise ValueError(f"molecule.frozen names coordinate {frozen}, but there are {count}")
    active = count - len(set(molecule.frozen))
    if active < 1:
        raise ValueError("molecule.frozen leaves no coordinate free to move")
    for key, values, allowed in (
        ("molecule.geometry", molecule.geometry, (count,)),
        ("molecule.intervals", molecule.intervals, (count, active)),
        ("basis.polyad", basis.polyad, (active,)),
        ("basis.families", basis.families, (active,)),
    ):
        if values is not None and len(values) not in allowed:
            which = "coordinates" if allowed[0] == count else "coordinates that are not frozen"
            raise ValueError(
                f"{key} has {len(values)} entries, but this molecule has {allowed[0]} {which}; "
                "give one for each"
            )


def _check_states(recipe: Recipe) -> None:
    polyad, train, solve = recipe.basis.polyad, recipe.train, recipe.solve
    if polyad is None:
        return
    demands = []
    if train.steps and train.pmax is not None:
        demands.append(("train.states", train.states, "train.pmax", train.pmax))
    if solve.pmax is not None and solve.tolerance is None:
        key = "solve.states" if solve.states else "solve.states (by default train.states)"
        demands.append((key, solve.states or train.states, "solve.pmax", solve.pmax[-1]))
    for states_key, states, pmax_key, pmax in demands:
        size = basis_size(polyad, pmax)
        if states is not None and states > size:
            raise ValueError(
                f"{states_key} asks for {states} states, but the basis at {pmax_key} = {pmax} has "
                f"only {size} functions; ask for fewer states or raise {pmax_key}"
            )
