"""What each kind of store holds. After a change, run `python -m nfgrid.store.tables`."""

from dataclasses import replace

from nfgrid.store.electronic_contents import RADIAL_GRID, RADIAL_RESULTS
from nfgrid.store.rotation_contents import ROTATION_RESULTS, ROTATIONAL_POINTS, ROTOR
from nfgrid.store.schema import Group, Variable

_POINTS = (
    Variable("node", ("point", "axis"), "int16", "1", "Index of the point's node on each axis"),
    Variable("weight", ("point",), "float64", "1", "Quadrature weight"),
    Variable("coordinates", ("point", "coordinate"), "float64", "Å, rad", "Internal coordinates"),
    Variable("positions", ("point", "atom", "xyz"), "float64", "Å", "Cartesian positions"),
    Variable(
        "g_matrix",
        ("point", "coordinate", "coordinate_2"),
        "float64",
        "u-1, with Å and rad",
        "Vibrational G-matrix",
    ),
    Variable("kinetic", ("point", "axis", "axis_2"), "float64", "cm-1", "Kinetic tensor K"),
    Variable("drift", ("point", "axis"), "float64", "1", "Gradient a of the log volume factor"),
    Variable("potential", ("point",), "float64", "cm-1", "Potential energy V"),
    Variable("reference", ("axis",), "float64", "cm-1", "Frequency ω of the reference oscillator"),
    Variable("nodes", ("axis", "node_index"), "float64", "1", "Quadrature nodes of each axis"),
    Variable(
        "values", ("axis", "degree", "node_index"), "float64", "1", "Basis functions at the nodes"
    ),
    Variable("derivatives", ("axis", "degree", "node_index"), "float64", "1", "Their derivatives"),
    *ROTATIONAL_POINTS,
)

_MOLECULE = Group(
    "molecule",
    "The atoms, coordinates and wells. Attributes: `surface`, its minimum `floor`, the `cap` "
    "above that, its `noise` in cm⁻¹, `warnings` about the surface and the structure, and the "
    "`identity` by which a repeated run knows its grid.",
    (
        Variable("atom", ("atom",), "string", "", "Element or isotope"),
        Variable("mass", ("atom",), "float64", "u", "Atomic mass"),
        Variable("coordinate", ("coordinate",), "string", "", "Name of the coordinate"),
        Variable("kind", ("coordinate",), "string", "", "distance, angle, dihedral or real"),
        Variable("low", ("coordinate",), "float64", "Å, rad", "Lower end of its interval"),
        Variable("high", ("coordinate",), "float64", "Å, rad", "Upper end of its interval"),
        Variable("frequency", ("mode",), "float64", "cm-1", "Harmonic frequency, lowest well"),
        Variable("well", ("well",), "string", "", "Name of the well, the lowest first"),
        Variable("well_coordinates", ("well", "coordinate"), "float64", "Å, rad", "Its minimum"),
        Variable("well_energy", ("well",), "float64", "cm-1", "The energy there"),
        Variable(
            "guard_coordinates", ("coordinate", "knot"), "float64", "Å, rad", "Knots of the guard"
        ),
        Variable(
            "guard_height", ("coordinate", "knot"), "float64", "cm-1", "Least height of V there"
        ),
    ),
    required=False,
)

_BASIS = Group(
    "basis",
    "The `selected` of `members`, or else all products with Σ polyad_weight · n ≤ `pmax`, an "
    "attribute. Others: the `states` that the intervals were chosen for, the symmetry `generators` "
    "of the blocks, the full `group`, and whether it is a straight `chain`, whose states of ℓ ≠ 0 "
    "are dropped. If it is `sliced`, its grids are right only between functions with ℓ = 0. "
    "A grid with a `budget` has nested nodes of these `costs`. It serves any basis "
    "for states of up to so many `quanta`, to about its `tolerance`.",
    (
        Variable("family", ("axis",), "string", "", "Its functions, such as hermite"),
        Variable("polyad_weight", ("axis",), "int64", "1", "Weight of one quantum"),
        Variable("parity", ("axis",), "int64", "1", "Bit mask of the generators that reflect q"),
        Variable("irrep", ("irrep",), "string", "", "Representation, by mask of odd generators"),
        Variable("members", ("member", "axis"), "int16", "1", "n of basis and margin", False),
        Variable("selected", ("member",), "bool", "1", "Whether it is in the basis", False),
        Variable(
            "contraction",
            ("axis", "primitive", "degree"),
            "float64",
            "1",
            "A contracted basis in the functions of its family",
            required=False,
        ),
    ),
    required=False,
)

_CUT = ("well", "axis", "node_index")
_MODE = ("well", "mode")

_CUTS = Group(
    "cuts",
    "For labels: each axis's one-dimensional problem through each inequivalent well, padded with "
    "NaN. A geometry lies in the basin of the minimum with the least squared distance plus offset.",
    (
        Variable("well", ("well",), "string", "", "Name of the well"),
        Variable("motion", ("axis",), "string", "", "What moves along the axis"),
        Variable("origin", ("well", "axis"), "float64", "1", "q where the cuts cross"),
        Variable("straight", ("well", "axis"), "bool", "", "Whether it is a straight angle there"),
        Variable("nodes", ("axis", "node_index"), "float64", "1", "Quadrature nodes"),
        Variable("weight", ("axis", "node_index"), "float64", "1", "Quadrature weights"),
        Variable("coordinates", (*_CUT, "coordinate"), "float64", "Å, rad", "Internal coordinates"),
        Variable("positions", (*_CUT, "atom", "xyz"), "float64", "Å", "Cartesian positions"),
        Variable("kinetic", _CUT, "float64", "cm-1", "The axis's diagonal element of K"),
        Variable("drift", _CUT, "float64", "1", "The axis's component of a"),
        Variable("potential", _CUT, "float64", "cm-1", "Potential energy V"),
        Variable("basin_minimum", ("minimum", "coordinate"), "float64", "Å, rad", "Each minimum"),
        Variable("basin_offset", ("minimum",), "float64", "Å2, rad2", "Its offset"),
        Variable("basin_well", ("minimum",), "int64", "1", "Index of its well"),
        Variable("periodic", ("coordinate",), "bool", "", "Whether distances wrap at 2π"),
        Variable("copies", ("well", "axis"), "int64", "1", "Equal wells along the axis", False),
        Variable("mode_number", _MODE, "int64", "1", "The k of the normal mode νₖ", False),
        Variable("mode_frequency", _MODE, "float64", "cm-1", "Its harmonic frequency", False),
        Variable("mode_irrep", _MODE, "string", "", "Its representation in the well", False),
        Variable("mode_step", ("well", "axis", "mode"), "float64", "1", "Its step in q", False),
    ),
    required=False,
)

_SAMPLES = Group(
    "samples",
    "For names in a symmetry group that is larger than its blocks': points and their images.",
    (
        Variable("element", ("image",), "string", "", "The operation that gives the image"),
        Variable("q", ("image", "sample", "axis"), "float64", "1", "The point in the basis's q"),
        Variable("factor", ("image", "sample"), "float64", "1", "Root of its quadrature weight"),
    ),
    required=False,
)

_SECTION = ("plane", "side", "row", "column")

_SECTIONS = Group(
    "sections",
    "For figures: planes through the lowest minimum, in the molecule's coordinates (side 0) and in "
    "the basis's (side 1). Attribute: the `top` energy of the levels, above the minimum.",
    (
        Variable("axes", ("plane", "direction"), "int64", "1", "The axes of rows and of columns"),
        Variable("coordinates", (*_SECTION, "coordinate"), "float64", "Å, rad", "Geometry"),
        Variable("q", (*_SECTION, "axis"), "float64", "1", "The same point in the basis's q"),
        Variable("height", _SECTION, "float64", "cm-1", "V above the minimum; NaN if undefined"),
    ),
    required=False,
)

_FLOW = Group(
    "flow",
    "The map from the basis's coordinates to the molecule's. Attributes: its fixed `chart`, its "
    "`architecture`, and the `coordinates` and `kinds` that it gives.",
    (Variable("parameters", ("parameter",), "float64", "1", "Parameters of the flow"),),
)

_HISTORY = Group(
    "history",
    "The course of training, one step for each evaluation of the loss.",
    (
        Variable("loss", ("step",), "float64", "cm-1", "Loss, from the surface's minimum"),
        Variable("check", ("step",), "float64", "cm-1", "Loss on a second grid, or NaN", False),
        Variable("pmax", ("step",), "int64", "1", "Basis of the stage", False),
        Variable("seconds", ("step",), "float64", "s", "Time since training began", False),
    ),
    required=False,
)


def _of_state(name: str, dtype: str, units: str, description: str) -> Variable:
    return Variable(name, ("state",), dtype, units, description, required=False)


_STATE = _of_state("state", "int64", "1", "Number of the level, from 1")

_LEVELS = Group(
    "levels",
    "The levels in the largest basis, whose `pmax` is an attribute. So are the run's `warnings`.",
    (
        _STATE,
        Variable("energy", ("state",), "float64", "cm-1", "Energy on the surface's own zero"),
        _of_state("excitation", "float64", "cm-1", "Energy above the ground state"),
        _of_state("variational", "float64", "cm-1", "The eigenvalue, without second order"),
        _of_state("error", "float64", "cm-1", "Estimated distance from convergence"),
        _of_state("basis_error", "float64", "cm-1", "Its part from truncating the basis"),
        _of_state("quadrature_error", "float64", "cm-1", "Its part from the grid"),
        _of_state("residual", "float64", "cm-1", "Norm of H c − E c"),
        _of_state("symmetry", "string", "", "Irreducible representation"),
        _of_state("label", "string", "", "Quantum numbers"),
        _of_state("modes", "string", "", "Quanta of the normal modes; see its attribute `legend`"),
        _of_state("modes_weight", "float64", "1", "Share of the state that has those quanta"),
        _of_state("splitting", "float64", "cm-1", "Spread of its partners, as they were solved"),
        _of_state("weight", "float64", "1", "Squared overlap with the function of that label"),
        _of_state("unique", "bool", "", "Whether the weight is above ½"),
        _of_state("runner_up", "string", "", "The label with the next largest weight"),
        _of_state("runner_up_weight", "float64", "1", "That weight"),
        _of_state("well", "string", "", "The well that the state lives in, or delocalised"),
        Variable("motion", ("axis",), "string", "", "What each position of a label counts", False),
        Variable("vectors", ("function", "state"), "float64", "1", "Eigenvectors", False),
        Variable("quanta", ("function", "axis"), "int16", "1", "n of each basis function", False),
    ),
)

_CONVERGENCE = Group(
    "convergence",
    "The levels of every solve.",
    (
        _STATE,
        Variable("coordinates", ("solve",), "string", "", "flow, linear, reoptimized, …"),
        Variable("pmax", ("solve",), "int64", "1", "Truncation of the basis"),
        Variable("size", ("solve",), "int64", "1", "Number of basis functions"),
        Variable("energy", ("solve", "state"), "float64", "cm-1", "Energy; NaN if there is none"),
    ),
    required=False,
)

_FORCE_FIELD = Group(
    "force_field",
    "The potential of a `[model]` run, in dimensionless normal coordinates q. The basis functions "
    "are harmonic oscillators in q/width, and `pmax` counts the rounds of selection.",
    (
        Variable("name", ("axis",), "string", "", "The mode's column"),
        Variable("wavenumber", ("axis",), "float64", "cm-1", "Harmonic wavenumber"),
        Variable("width", ("axis",), "float64", "1", "Width of the mode's basis functions"),
        Variable("power", ("term", "axis"), "int16", "1", "Power of each coordinate"),
        Variable("coefficient", ("term",), "float64", "cm-1", "Coefficient of the term"),
    ),
    required=False,
)

KINDS: dict[str, tuple[Group, ...]] = {
    "grid": (
        Group("grid", "The quadrature that gives the levels.", _POINTS),
        Group("check", "A second quadrature, for error estimates.", _POINTS, required=False),
        _FLOW,
        _MOLECULE,
        _BASIS,
        _CUTS,
        ROTOR,
        _SAMPLES,
    ),
    "flow": (_FLOW, _HISTORY, _MOLECULE),
    "results": (
        _LEVELS,
        _CONVERGENCE,
        _MOLECULE,
        _BASIS,
        replace(_FLOW, required=False),
        _HISTORY,
        _SECTIONS,
        *ROTATION_RESULTS,
        _FORCE_FIELD,
    ),
}
KINDS |= {"results": (*KINDS["results"], *RADIAL_RESULTS), "radial": (*RADIAL_GRID, _FLOW)}
