"""What the stores of a rotating molecule hold besides."""

from nfgrid.store.schema import Group, Variable

_TENSOR, _PAIR = ("point", "xyz", "xyz_2"), ("function", "function_2")

ROTATIONAL_POINTS = tuple(
    Variable(name, dims, dtype, units, description, required=False)
    for name, dims, dtype, units, description in (
        ("axes", _TENSOR, "float64", "1", "The body's axes, as columns"),
        ("rotational", _TENSOR, "float64", "u-1 Å-2", "G between the body's axes"),
        (
            "coriolis",
            ("point", "coordinate", "xyz"),
            "float64",
            "u-1, with Å and rad",
            "G between the coordinates and the body's axes",
        ),
        ("doubt", ("point",), "int8", "", "1 if the axes are ill defined, plus 2 if straight"),
        (
            "dipole",
            ("point", "xyz"),
            "float64",
            "D",
            "Dipole moment about the centre of mass, in the axes of the positions",
        ),
    )
)

ROTOR = Group(
    "rotor",
    "The symmetry of the body frame. Attributes: the `group`, the `dividers` among its elements "
    "that part the blocks, the wide `motion` with its `coordinate` and `centre`, "
    "the `reference` shape, the `charge` and the `dipole`.",
    (
        Variable("turns", ("element", "xyz", "xyz_2"), "float64", "1", "Rotation of the axes"),
        Variable("spin_weight", ("irrep",), "int64", "1", "Nuclear-spin degeneracy"),
    ),
    required=False,
)


def _along(dim: str, *rows: tuple[str, str, str, str], required: bool = True) -> list[Variable]:
    return [Variable(name, (dim,), *rest, required) for name, *rest in rows]  # type: ignore[arg-type,call-arg]


ROTATION_RESULTS = (
    ROTOR,
    Group(
        "matrices",
        "All that any J needs, between vibrational functions. They hold up to the energy `reach`.",
        (
            *_along(
                "function",
                ("energy", "float64", "cm-1", "Energy above the lowest J = 0 level"),
                ("error", "float64", "cm-1", "Its estimated error"),
                ("label", "string", "", "Quantum numbers"),
                ("series", "int64", "1", "Which K the function serves"),
                ("masks", "int64", "1", "The dividers that it is odd under, as bits"),
                ("role", "int64", "1", "2 if it only corrects others; 0 if those correct it fully"),
            ),
            Variable(
                "terms",
                ("term", *_PAIR),
                "float64",
                "cm-1",
                "Rotational xx, yy, zz, xy, xz, yz, and Coriolis x, y, z",
            ),
            Variable("dipole", ("xyz", *_PAIR), "float64", "D", "Dipole moment", False),
            Variable("action", ("coset", *_PAIR), "float64", "1", "The group's other elements"),
        ),
        required=False,
    ),
    Group(
        "states",
        "The rotating levels. Attributes: `jmax`, `below`, the `temperature` and the `partition` "
        "function there.",
        (
            *_along(
                "state",
                ("state", "int64", "1", "Number of the level, from 1"),
                ("J", "int64", "1", "Total angular momentum"),
                ("parity", "int64", "1", "Sign under inversion; 0 if both occur, unresolved"),
                ("symmetry", "string", "", "Irreducible representation"),
                ("energy", "float64", "cm-1", "Energy on the surface's own zero"),
                ("excitation", "float64", "cm-1", "Energy above the lowest J = 0 level"),
                ("error", "float64", "cm-1", "Estimated distance from convergence"),
                ("*_error", "float64", "cm-1", "Its vibration, truncation and selection parts"),
                ("degeneracy", "int64", "1", "(2J + 1) times the nuclear-spin weight"),
                ("label", "string", "", "The vibration and the rotation"),
                ("vibration", "string", "", "Its first part"),
                ("k", "int64", "1", "Ka, K or ℓ"),
                ("kc", "int64", "1", "Kc of an asymmetric top, or −1"),
                ("weight", "float64", "1", "Squared overlap with the function of that label"),
            ),
            *_along("state", ("lifetime", "float64", "s", "Radiative lifetime"), required=False),
        ),
        required=False,
    ),
    Group(
        "bands",
        "The vibrational states up to `below`.",
        (
            *_along(
                "band",
                ("label", "string", "", "Quantum numbers"),
                ("wavenumber", "float64", "cm-1", "Energy above the lowest"),
                ("A", "float64", "cm-1", "The largest rotational constant; NaN if straight"),
                ("B", "float64", "cm-1", "The second"),
                ("C", "float64", "cm-1", "The smallest"),
            ),
            *_along("band", ("intensity", "float64", "km/mol", "From the lowest"), required=False),
        ),
        required=False,
    ),
    Group(
        "partition",
        "The partition function, with all nuclear spins.",
        tuple(
            _along(
                "temperature",
                ("temperature", "float64", "K", "Temperature"),
                ("Q", "float64", "1", "Sum over the levels"),
                ("missing", "float64", "1", "Estimated share that the levels left out would add"),
            )
        ),
        required=False,
    ),
    Group(
        "lines",
        "Every line, by pairs of J.",
        tuple(
            _along(
                "point",
                ("upper", "int32", "1", "Number of the upper level"),
                ("lower", "int32", "1", "Number of the lower level"),
                ("wavenumber", "float64", "cm-1", "Position"),
                ("einstein_a", "float64", "s-1", "Rate of spontaneous emission"),
                ("intensity", "float64", "cm/molecule", "At `temperature`, if isotopically pure"),
            )
        ),
        required=False,
    ),
    Group(
        "measured",
        "The spectrum of `spectrum.measured`.",
        tuple(
            _along(
                "sample",
                ("wavenumber", "float64", "cm-1", "Position"),
                ("absorption", "float64", "", "In the file's own unit"),
            )
        ),
        required=False,
    ),
)
