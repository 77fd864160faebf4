"""What each kind of store holds. After a change, run `python -m nfgrid.store.tables`."""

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
    Variable("nodes", ("axis", "node_index"), "float64", "1", "Quadrature nodes of each axis"),
    Variable(
        "values", ("axis", "degree", "node_index"), "float64", "1", "Basis functions at the nodes"
    ),
    Variable("derivatives", ("axis", "degree", "node_index"), "float64", "1", "Their derivatives"),
)

_FLOW = Group(
    "flow",
    "The map from the basis's coordinates to the molecule's.",
    (Variable("parameters", ("parameter",), "float64", "1", "Parameters of the flow"),),
)

_HISTORY = Group(
    "history",
    "The course of training.",
    (Variable("loss", ("step",), "float64", "cm-1", "Loss at each evaluation"),),
    required=False,
)

_LEVELS = Group(
    "levels",
    "The levels in the largest basis.",
    (
        Variable("state", ("state",), "int64", "1", "Number of the level, from 1", required=False),
        Variable("energy", ("state",), "float64", "cm-1", "Energy on the surface's own zero"),
        Variable("label", ("state",), "string", "", "Quantum numbers", required=False),
    ),
)

KINDS: dict[str, tuple[Group, ...]] = {
    "grid": (
        Group("grid", "The quadrature that gives the levels.", _POINTS),
        Group("check", "A second quadrature, for error estimates.", _POINTS, required=False),
        _FLOW,
    ),
    "flow": (_FLOW, _HISTORY),
    "results": (_LEVELS,),
}
