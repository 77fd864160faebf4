"""The tables of a vibrational recipe. A value of None is found from the surface."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from nfgrid.basis.families import family
from nfgrid.errors import InputError
from nfgrid.flow.architecture import Architecture
from nfgrid.settings import base as limits
from nfgrid.settings.base import ExtraPoints, Pmax, Positive, Settings, States, Steps, Text
from nfgrid.training.plan import TrainingPlan

NAMED_COORDINATES = ("valence", "jacobi", "radau", "umbrella", "zmatrix")

_UNIT_SPELLINGS = {
    "å": "angstrom",
    "ångström": "angstrom",
    "angstroms": "angstrom",
    "cm⁻¹": "cm-1",
    "cm^-1": "cm-1",
    "1/cm": "cm-1",
}

_End = Annotated[float, Field(allow_inf_nan=True)]
_Weight = Annotated[int, Field(ge=1, le=limits.MAX_PMAX)]
_Width = Annotated[int, Field(ge=1, le=limits.MAX_WIDTH)]


class MoleculeSettings(Settings):
    """The atoms, their coordinates and the potential energy surface."""

    atoms: tuple[Text, ...] | None = Field(
        default=None,
        min_length=2,
        max_length=limits.MAX_ATOMS,
        description='Elements (most abundant isotope) or isotopes: `"D"`, `"13C"`, `"H@2.0141"`.',
    )
    coordinates: Text | None = Field(
        default=None,
        description='`"valence"`, `"jacobi"`, `"radau"`, `"umbrella"`, `"zmatrix"` for the '
        'file\'s own, or `"file.py:function"` from internal coordinates to Cartesians. By default '
        "they are chosen for the molecule.",
    )
    zmatrix: Text | None = Field(
        default=None,
        description="A Z-matrix or XYZ file, which gives the atoms and a starting shape.",
    )
    geometry: tuple[float, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.MAX_COORDINATES,
        description="A value of each coordinate near the minimum, in Å and degrees.",
    )
    kinds: tuple[Literal["distance", "angle", "dihedral", "real"], ...] = Field(
        default=(),
        max_length=limits.MAX_COORDINATES,
        description="What each argument of your own coordinate function is.",
    )
    potential: Text = Field(description='A shipped surface, or `"file.py:function"`.')
    length_unit: Literal["angstrom", "bohr"] = Field(
        default="angstrom", description="The unit of the positions that your potential takes."
    )
    energy_unit: Literal["cm-1", "hartree", "eV", "kJ/mol", "kcal/mol"] = Field(
        default="cm-1", description="The unit of the energies that your potential returns."
    )
    charge: Annotated[int, Field(ge=-20, le=20)] | None = Field(
        default=None, description="The molecule's charge; by default the structure file's."
    )
    multiplicity: Annotated[int, Field(ge=1, le=40)] | None = Field(
        default=None, description="2S + 1, for a calculator; by default the structure file's."
    )
    order: tuple[Annotated[int, Field(ge=1)], ...] | None = Field(
        default=None,
        max_length=limits.MAX_ATOMS,
        description="The atoms, numbered from 1 as given, in the order that the potential takes.",
    )
    unusual: bool = Field(
        default=False,
        description="Accept a minimum whose bonds are unlike those of ordinary molecules.",
    )
    dipole: Text | None = Field(
        default=None,
        description='A shipped dipole surface, or `"file.py:function"`, or an ASE calculator. It '
        "takes the potential's positions, and returns a vector in their axes.",
    )
    dipole_unit: Literal["debye", "au", "e*angstrom"] = Field(
        default="debye", description="The unit of the dipole moments that your dipole returns."
    )
    files: tuple[Text, ...] = Field(
        default=(), description="Files that your potential needs, to be sent to workers."
    )
    frozen: tuple[Text | Annotated[int, Field(ge=1)], ...] = Field(
        default=(),
        max_length=limits.MAX_COORDINATES,
        description="Coordinates held fixed, by name or by number from 1.",
    )
    symmetry: Literal["auto", "none"] | tuple[Text, ...] = Field(
        default="auto",
        description='Permutations of like atoms and the inversion, such as `["(2 3)", "*"]`.',
    )
    intervals: tuple[tuple[_End, _End], ...] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.MAX_COORDINATES,
        description="The `[low, high]` of each coordinate within which the surface is trusted, "
        "in Å and degrees; `inf` is allowed.",
    )
    cap: Positive | None = Field(
        default=None, description="The potential is capped at this many cm⁻¹ above its minimum."
    )
    max_calls: int | None = Field(
        default=None,
        ge=1,
        le=10_000_000,
        description="The surface is asked for at most this many geometries in the whole run, and "
        "a stand-in is fitted to them.",
    )
    wells: tuple[Text, ...] = Field(
        default=(), description="Names for the wells, the lowest first."
    )

    @field_validator("length_unit", "energy_unit", mode="before")
    @classmethod
    def _spell_unit(cls, unit: Any) -> Any:
        return _UNIT_SPELLINGS.get(unit.strip().lower(), unit) if isinstance(unit, str) else unit

    @field_validator("coordinates")
    @classmethod
    def _name_or_function(cls, name: str | None) -> str | None:
        if name is None or ":" in name:
            return name
        if name.lower() not in NAMED_COORDINATES:
            raise ValueError(
                f'"{name}" is none of {", ".join(NAMED_COORDINATES)}, nor "file.py:function"'
            )
        return name.lower()

    @field_validator("intervals")
    @classmethod
    def _low_before_high(cls, intervals: Any) -> Any:
        for low, high in intervals or ():
            if not low < high:
                raise ValueError(f"[{low}, {high}] is not an interval; write [low, high]")
        return intervals

    @model_validator(mode="after")
    def _has_atoms(self) -> Self:
        if self.atoms is None and self.zmatrix is None:
            raise ValueError("give the atoms, in molecule.atoms or in a molecule.zmatrix file")
        if (
            self.order is not None
            and not self.zmatrix
            and self.coordinates not in (None, "valence")
        ):
            raise ValueError("with these coordinates, reorder molecule.atoms and leave out order")
        return self


def _known(look_up: Callable[[str], object]) -> AfterValidator:
    def check(name: str) -> str:
        try:
            look_up(name)
        except InputError as fault:
            raise ValueError(str(fault)) from None
        return name

    return AfterValidator(check)


def _flow_family(name: str) -> object:
    if name in ("coupling", "iresnet", "linear"):  # these are known without loading JAX
        return name
    from nfgrid.flow.family import flow_family

    return flow_family(name)


_Family = Annotated[str, _known(family)]
_Kind = Annotated[str, _known(_flow_family)]


class BasisSettings(Settings):
    """The product basis and its truncation."""

    polyad: tuple[_Weight, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.MAX_COORDINATES,
        description="A weight for each active coordinate; functions with Σ weight·n ≤ pmax are "
        "kept.",
    )
    families: tuple[_Family, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.MAX_COORDINATES,
        description="The one-dimensional functions of each active coordinate: hermite, legendre, "
        "laguerre, fourier, maxwell, arc, or a family that you registered.",
    )
    contracted: bool = Field(
        default=False,
        description="Use the eigenfunctions of each coordinate's one-dimensional problem.",
    )


class FlowSettings(Settings):
    """The map between the basis's coordinates and the molecule's."""

    kind: _Kind = Field(
        default="coupling",
        description="`coupling` (polynomials), `iresnet` (the paper's residual network), `linear`, "
        "or a flow that you registered. Any of the network's keys, from `blocks` to `direction`, "
        "selects `iresnet`.",
    )
    degree: int | None = Field(
        default=None, ge=1, le=6, description="The degree of the coupling flow's polynomials."
    )
    wrapper: Literal["morse", "tanh"] | None = Field(
        default=None,
        description="How a bond is reached: by Morse's logarithm, or by a tanh that keeps it "
        "inside its interval. The paper's network, a linear map and a molecule with `intervals` "
        "default to `tanh`.",
    )
    blocks: int = Field(default=10, ge=0, le=limits.MAX_BLOCKS, description="Residual blocks.")
    hidden: tuple[_Width, ...] = Field(
        default=(8, 8),
        min_length=1,
        max_length=limits.MAX_LAYERS,
        description="The width of each hidden layer of a block.",
    )
    activation: Literal["lipswish", "tanh"] = Field(
        default="lipswish", description="The nonlinearity of a block."
    )
    bound: float = Field(
        default=0.9, gt=0, lt=1, description="The bound on each layer's spectral norm."
    )
    direction: Literal["forward", "inverse"] = Field(
        default="forward",
        description="Forward blocks run from the basis's coordinates to the molecule's; inverse "
        "ones run the other way and are inverted by fixed-point iteration.",
    )
    source: Text | None = Field(
        default=None,
        description="A saved flow or grid store to start from; frozen if `train.steps` is 0.",
    )

    @model_validator(mode="before")
    @classmethod
    def _network_by_its_keys(cls, keys: Any) -> Any:
        network = {"blocks", "hidden", "activation", "bound", "direction"}
        if isinstance(keys, dict) and network & keys.keys():
            return {"kind": "iresnet", **keys}
        return keys

    @property
    def architecture(self) -> Architecture:
        return Architecture(**self.model_dump(exclude={"source"}))


class TrainSettings(Settings):
    """How the flow is trained."""

    pmax: Pmax | None = Field(default=None, description="The basis of the last stage of training.")
    stages: tuple[Pmax, ...] | None = Field(
        default=None,
        max_length=limits.MAX_PMAX,
        description="Smaller values of pmax to train first. Any not below `pmax` are dropped.",
    )
    states: States | None = Field(
        default=None, description="The loss covers this many lowest levels."
    )
    steps: Steps = Field(
        default=400,
        description="At most this many loss evaluations over all stages; 0 for no training.",
    )
    loss: Literal["sum", "trace", "exponential"] = Field(
        default="sum",
        description="The sum of the lowest levels, the trace of the Hamiltonian, or the trace of "
        "its exponential.",
    )
    temperature: Positive | None = Field(
        default=None, description="The energy scale of the exponential loss, in cm⁻¹."
    )
    optimizer: Literal["bfgs", "adam"] = Field(default="bfgs", description="Quasi-Newton, or Adam.")
    learning_rate: Positive = Field(default=1e-3, description="Adam's step size.")
    alternate: bool = Field(
        default=False, description="Alternate between quadratures while training."
    )
    extra_points: ExtraPoints | None = Field(
        default=None,
        description="Quadrature points beyond the number of functions, on each training axis.",
    )
    check_every: int = Field(
        default=50, ge=1, le=limits.MAX_STEPS, description="Steps between checks on a second grid."
    )
    seed: int = Field(default=0, ge=0, le=2**32 - 1, description="Seeds the flow's first weights.")

    @property
    def automatic(self) -> bool:
        """Whether neither the basis nor the number of steps was given."""
        return self.pmax is None and "steps" not in self.model_fields_set

    @property
    def plan(self) -> TrainingPlan:
        return TrainingPlan(**self.model_dump(), automatic=self.automatic)

    @field_validator("stages")
    @classmethod
    def _below_the_last(cls, stages: Any, info: ValidationInfo) -> Any:
        if stages is None:
            return None
        last = info.data.get("pmax")
        return tuple(sorted({stage for stage in stages if last is None or stage < last}))


class GridSettings(Settings):
    """The quadrature on which the final levels are computed."""

    kind: Literal["auto", "product", "pruned", "smolyak"] = Field(
        default="auto", description="A full product of Gauss rules, a pruned one, or a sparse grid."
    )
    extra_points: ExtraPoints | None = Field(
        default=None, description="Quadrature points beyond the number of functions, on each axis."
    )
    prune: float | None = Field(
        default=None, ge=0, description="The threshold below which a pruned grid drops a point."
    )
    chunk: int | None = Field(
        default=None, ge=1, le=limits.MAX_CHUNK, description="Points in one chunk of the grid."
    )


TOLERANCE = 0.005
"""In cm⁻¹, for a recipe that gives neither a basis nor a tolerance."""


class SolveSettings(Settings):
    """The bases in which the levels are computed with the trained flow."""

    pmax: tuple[Pmax, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.MAX_PMAX,
        description="Solve in whole polyads: one number or several, of which the largest gives "
        "the answer. By default the basis is selected function by function.",
    )
    states: States | None = Field(
        default=None, description="Levels wanted; by default `train.states`."
    )
    tolerance: Positive | None = Field(
        default=None,
        description=f"Grow the basis until every level's estimated error is below this, in cm⁻¹; "
        f"{TOLERANCE} unless `pmax` is set.",
    )
    max_functions: int = Field(
        default=15_000,
        ge=1,
        le=limits.MAX_FUNCTIONS,
        description="A selected basis grows no larger than this. For a force field, a straight "
        f"chain, or past six coordinates in one well, the default is {limits.MAX_FUNCTIONS:,}.",
    )
    pmax_limit: Pmax | None = Field(
        default=None, description="Grow whole polyads to meet `tolerance`, up to this pmax."
    )
    solver: Literal["auto", "dense", "iterative", "matrix-free"] = Field(
        default="auto", description="The eigensolver."
    )
    compare_linear: bool = Field(
        default=False, description="Also solve each basis with an optimised linear map."
    )
    reoptimize: bool = Field(
        default=False, description="Also solve each basis with the flow re-optimised for it."
    )
    reoptimize_steps: Steps = Field(
        default=100, description="Loss evaluations for each re-optimisation."
    )

    @field_validator("pmax", mode="before")
    @classmethod
    def _one_or_several(cls, pmax: Any) -> Any:
        return pmax if pmax is None or isinstance(pmax, list | tuple) else (pmax,)

    @field_validator("pmax")
    @classmethod
    def _ascending(cls, pmax: Any) -> Any:
        return None if pmax is None else tuple(sorted(set(pmax)))
