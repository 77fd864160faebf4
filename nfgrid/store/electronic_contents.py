"""The groups of an electronic run. Its grid.zarr is of the kind `radial`."""

from nfgrid.store.schema import Group, Variable

RADIAL_GRID = (
    Group(
        "grid",
        "The quadrature of an electronic run's best basis: radii, or with Dunning's functions on "
        "several nuclei, positions. Attributes: the basis's `family` and `size`, and the kind of "
        "map, `coordinates`.",
        (
            Variable("radius", ("point",), "float64", "bohr", "Distance from the centre"),
            Variable("position", ("point", "xyz"), "float64", "bohr", "On Becke's grid", False),
            Variable("weight", ("point",), "float64", "1", "Weight for dr, or for d³r"),
            Variable("potential", ("point",), "float64", "hartree", "Without the nuclei", False),
            Variable("coordinate", ("point",), "float64", "1", "The map t(r)", False),
            Variable("jacobian", ("point",), "float64", "1/bohr", "dt/dr", False),
        ),
    ),
    Group(
        "states",
        "The states that the basis was chosen for.",
        (
            Variable("order", ("state",), "int64", "1", "l in an atom, |m| on an axis, or −1"),
            Variable("parity", ("state",), "int64", "1", "0 for g, 1 for u, or −1"),
            Variable("rank", ("state",), "int64", "1", "Place in its symmetry block, from 0"),
            Variable("label", ("state",), "string", "", "Name of the orbital"),
            Variable("limit", ("state",), "float64", "hartree", "The converged level"),
            Variable("quadrature_error", ("state",), "float64", "hartree", "Shift on another grid"),
        ),
    ),
)

RADIAL_RESULTS = (
    Group(
        "orbitals",
        "An electronic run's eigenvectors. Degenerate partners share one. On an axis, and in an "
        "atom, a harmonic goes as exp(imφ); otherwise it is real, with sines for m < 0.",
        (
            Variable("coefficient", ("orbital", "term"), "float64", "1", "Of a normalised orbital"),
            Variable("nucleus", ("term",), "int64", "1", "From 0, or −1 for the centre"),
            Variable("l", ("term",), "int64", "1", "Degree of the spherical harmonic"),
            Variable("m", ("term",), "int64", "1", "Its order"),
            Variable("n", ("term",), "int64", "1", "Number of the radial function, from 0"),
            Variable("position", ("centre", "xyz"), "float64", "bohr", "Nuclei, in that frame"),
        ),
        required=False,
    ),
    Group(
        "bases",
        "The radial basis of each solve in `convergence`, whose `pmax` is its N or X.",
        (
            Variable("basis", ("solve",), "string", "", "hermite, oscillator or dunning"),
            Variable("label", ("solve", "state"), "string", "", "Name of the orbital"),
            Variable("error", ("solve", "state"), "float64", "hartree", "Distance from the limit"),
        ),
        required=False,
    ),
)
