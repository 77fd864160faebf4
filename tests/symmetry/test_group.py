import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nfgrid.errors import InputError
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.permutations import Element, superposition


def ring(n, radius=1.0, z=0.0, phase=0.0):
    angles = 2 * np.pi * np.arange(n) / n + phase
    return [[radius * np.cos(a), radius * np.sin(a), z] for a in angles]


CENTRE = [[0, 0, 0]]
PAIR = [[0, 0, 0.7], [0, 0, -0.7]]
TETRAHEDRON = [*CENTRE, [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]
SHAPES = {
    "water": ("O H H", CENTRE + ring(2, z=0.6)),
    "phosphine": ("P H H H", CENTRE + ring(3, z=0.6)),
    "PH2D": ("P H H D", CENTRE + ring(3, z=0.6)),
    "flat ammonia": ("N H H H", CENTRE + ring(3)),
    "H3+": ("H H H", ring(3)),
    "methane": ("C H H H H", TETRAHEDRON),
    "CD4": ("C D D D D", TETRAHEDRON),
    "acetylene": ("C C H H", [*PAIR, [0, 0, 1.7], [0, 0, -1.7]]),
    "ethylene": ("C C H H H H", PAIR + ring(2, z=1.2) + ring(2, z=-1.2)),
    "allene": ("C C C H H H H", CENTRE + PAIR + ring(2, z=1.2) + ring(2, 1, -1.2, np.pi / 2)),
    "ethane": ("C C H H H H H H", PAIR + ring(3, z=1.2) + ring(3, 1, -1.2, np.pi)),
    "benzene": ("C " * 6 + "H " * 6, ring(6, 1.4) + ring(6, 2.5)),
    "SF6": ("S" + " F" * 6, CENTRE + PAIR + ring(4, 0.7)),
    "boric acid": ("B O O O H H H", CENTRE + ring(3) + ring(3, 2, 0, 0.4)),
}


def molecule(name):
    symbols, positions = SHAPES[name]
    turned = Rotation.random(rng=1).apply(np.array(positions, float)) + 0.3
    atoms = [parse_atom(symbol) for symbol in symbols.split()]
    return atoms, turned, SymmetryGroup.of_shape(atoms, turned)


@pytest.mark.parametrize(
    ("name", "symbol", "vibrations"),
    [
        ("water", "C2v", "2A1 1B2"),
        ("phosphine", "C3v", "2A1 2E"),
        ("PH2D", "Cs", "4A' 2A''"),
        ("flat ammonia", "D3h", "1A1' 2E' 1A2''"),
        ("H3+", "D3h", "1A1' 1E'"),
        ("methane", "Td", "1A1 1E 2F2"),
        ("ethylene", "D2h", "3Ag 2B3g 1B2g 1Au 2B1u 2B2u 1B3u"),
        ("allene", "D2d", "3A1 1B1 3B2 4E"),
        ("ethane", "D3d", "3A1g 3Eg 1A1u 2A2u 3Eu"),
        ("benzene", "D6h", "2A1g 1A2g 2B2g 1E1g 4E2g 1A2u 2B1u 2B2u 3E1u 2E2u"),
        ("SF6", "Oh", "1A1g 1Eg 1F2g 2F1u 1F2u"),
        ("boric acid", "C3h", "3A' 4E' 2A'' 1E''"),
    ],
)
def test_the_vibrations_span_the_representations_of_the_textbooks(name, symbol, vibrations):
    _, x, group = molecule(name)
    traces = []
    for element in group.elements:
        turn, sign = np.trace(superposition(element(x), x)[0]), -1 if element.inverts else 1
        traces.append((len(x) - element.moved - 1) * sign * turn - turn)
    counts = group.characters @ traces / (group.characters**2).sum(axis=1)
    found = {f"{n:.0f}{irrep}" for n, irrep in zip(counts, group.irreps, strict=True) if n > 0.01}
    assert (group.name, found) == (symbol, set(vibrations.split()))
    assert group.projectors.sum(axis=0) == pytest.approx(np.eye(len(traces))[0], abs=1e-8)
    assert SymmetryGroup.from_text(group.to_text()) == group


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("water", {"A1": 1, "A2": 1, "B1": 3, "B2": 3}),
        ("phosphine", {"A1": 8, "A2": 8, "E": 8}),
        ("flat ammonia", {"A1'": 0, "A2'": 12, "E'": 6, "A1''": 0, "A2''": 12, "E''": 6}),
        ("H3+", {"A1'": 0, "A2'": 4, "E'": 2, "A1''": 0, "A2''": 4, "E''": 2}),
        ("methane", {"A1": 5, "A2": 5, "E": 2, "F1": 3, "F2": 3}),
        ("CD4", {"A1": 15, "A2": 15, "E": 12, "F1": 18, "F2": 18}),
        ("acetylene", {"Sigma_g+": 1, "Sigma_u+": 3, "Sigma_g-": 3, "Sigma_u-": 1}),
    ],
)
def test_spin_weights_are_the_known_ones(name, weights):
    atoms, _, group = molecule(name)
    assert dict(zip(group.irreps, group.spin_weights(atoms), strict=True)) == weights


def test_a_mirror_splits_a_degenerate_pair_between_its_blocks():
    group, mirror = molecule("phosphine")[2], [Element.parse("(3 4)*", 4)]
    assert [group.correlated(mirror, mask) for mask in (0, 1)] == [("A1", "E"), ("A2", "E")]


def test_ethane_that_twists_has_the_nine_representations_of_g36():
    names = ("(3 4 5)", "(1 2)(3 6)(4 7)(5 8)", "(4 5)(7 8)*")
    group = SymmetryGroup.of([Element.parse(name, 8) for name in names], molecule("ethane")[1])
    assert (group.name, sorted(group.dimensions)) == ("G36", [1] * 4 + [2] * 4 + [4])
    assert len(set(group.irreps)) == 9


def test_a_group_that_is_too_large_is_refused():
    shuffles = [Element.parse(name, 7) for name in ("(2 3)", "(2 3 4 5 6 7)")]
    with pytest.raises(InputError, match="over 240 elements"):
        SymmetryGroup.of(shuffles, molecule("SF6")[1])


def test_a_twisted_chain_that_reaches_its_mirror_image_has_g4():
    positions = np.array([*PAIR, [0.5, 0.8, 0.9], [0.5, -0.8, -0.9]])
    group = SymmetryGroup.of([Element.parse(name, 4) for name in ("(1 2)(3 4)", "*")], positions)
    assert SymmetryGroup.from_text(group.to_text()).name == "G4"
    weights = group.spin_weights([parse_atom(atom) for atom in "OOHH"])
    assert dict(zip(group.irreps, weights, strict=True)) == {"A1": 1, "A2": 1, "B1": 3, "B2": 3}
