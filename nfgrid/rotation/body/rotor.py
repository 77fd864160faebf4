"""What kind of top a molecule is: its body frame, its symmetry in it, and its wide motion."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from nfgrid.errors import InputError
from nfgrid.rotation.angular import projections, turned
from nfgrid.rotation.body.following import InvertingFrame, TwistingFrame, twist
from nfgrid.rotation.body.frame import AxialFrame, BodyFrame, symmetric_shape, upright
from nfgrid.survey.chains import is_chain
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.permutations import Element

PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
INSTEAD = "Remove [rotation] and molecule.dipole for the levels at J = 0."

Motion = Literal["bent", "diatomic", "straight", "opening", "twisting"]


class Factor(NamedTuple):
    """A function of one coordinate that multiplies J = 0 states, to make those of a series."""

    series: int
    mask: int
    value: np.ndarray
    slope: np.ndarray


@dataclass(frozen=True, eq=False)
class Rotor:
    """All that a store needs to say of the body frame.

    Some motions give each K its own kind of vibrational function, and so several **series** of
    them. Where a triatomic is "straight", or "opening" as far as that, the series go as sin⁰, sin¹
    and sin² of the angle, and serve K = 0, odd K and the other even K. Where two like ends are
    "twisting", series 1 changes sign in a full twist, and serves odd K.
    """

    group: SymmetryGroup
    turns: np.ndarray
    """The rotation of the body's axes by each element, (elements, 3, 3)."""
    dividers: tuple[int, ...]
    """Commuting elements that only change signs. A block is a bit mask of those it is odd under."""
    spin_weights: tuple[int, ...]
    """Of each of the group's representations."""
    motion: Motion = "bent"
    coordinate: int = -1
    """The angle that straightens or the dihedral that twists."""
    centre: float = 0.0
    """The dihedral's value where it is not twisted."""

    @property
    def several_series(self) -> bool:
        return self.motion not in ("bent", "diatomic")

    @property
    def kind(self) -> str:
        """Which quantum numbers its levels have: "straight", "symmetric" or "asymmetric"."""
        if self.motion in ("straight", "diatomic"):
            return "straight"
        return "symmetric" if max(e.period for e in self.group.elements) > 2 else "asymmetric"

    @property
    def starred(self) -> int:
        """The mask of the dividers that invert, by which a line changes the block."""
        return sum(self.group.elements[n].inverts << bit for bit, n in enumerate(self.dividers))

    @cached_property
    def changes(self) -> tuple[int, ...]:
        """The mask by which each of the twelve operators changes a vibrational function's block."""
        axes = self.masks([np.diag(self.turns[n]) for n in self.dividers], 3)
        pairs = (axes[a] ^ axes[b] for a, b in PAIRS)
        return tuple(map(int, [*pairs, *axes, *(axes ^ self.starred)]))

    @cached_property
    def cosets(self) -> tuple[int, ...]:
        """Elements whose products with those of `signs` make the rest of the group, each once."""
        known, found = set(self.signs(0)), []
        for n in range(len(self.turns)):
            if n not in known:
                known |= {self.group.products[n, h] for h in self.signs(0)}
                found.append(n)
        return tuple(found)

    def signs(self, block: int) -> dict[int, int]:
        """A block's character under each product of dividers."""
        signs, products = {0: 1}, self.group.products
        for bit, divider in enumerate(self.dividers):
            signs |= {
                products[divider, h]: s * (-1) ** (block >> bit & 1) for h, s in signs.items()
            }
        return signs

    def partners(self, block: int) -> np.ndarray:
        """How many partners of each representation lie in a block."""
        signs = self.signs(block)
        counts = self.group.characters[:, list(signs)] @ list(signs.values()) / len(signs)
        return counts.round().astype(int)

    @staticmethod
    def masks(signs: list[np.ndarray], size: int) -> np.ndarray:
        return sum(((s < 0) << bit for bit, s in enumerate(signs)), np.zeros(size, int))

    def rotational_masks(self, j: int) -> np.ndarray:
        """The block of each rotational function."""
        return self.masks([np.diag(turned(j, self.turns[n])) for n in self.dividers], 2 * j + 1)

    def series(self, j: int) -> np.ndarray:
        """The series that goes with each rotational function."""
        k = projections(j)
        if self.motion in ("bent", "twisting"):
            return k % 2 * (self.motion == "twisting")
        return np.where(k > 2, 2 - k % 2, k)

    def factors(self, x: np.ndarray) -> list[Factor]:
        """At values x of `coordinate`."""
        plain = Factor(0, 0, np.ones_like(x), np.zeros_like(x))
        if self.motion == "twisting":
            half = twist(x, self.centre) / 2
            c, s = np.cos(half), np.sin(half)
            return [plain, Factor(1, 0, c, -s / 2), Factor(1, self.starred, s, c / 2)]
        c, s = np.cos(x), np.sin(x)
        return [plain, Factor(1, 0, s, c), Factor(2, 0, s * s, 2 * s * c)]


def _opens(problem: PreparedMolecule, angle: int, below: float) -> bool:
    """Whether a bent triatomic's levels come within a few bending quanta of being straight."""
    well, domain = problem.survey.wells[0], problem.ranges.domains[angle]
    if domain != "half-line":
        return domain == "interval"
    straight = np.where(
        np.arange(len(well.r)) == angle, np.pi * (problem.ranges.low[angle] > 0), well.r
    )
    barrier = problem.molecule.unchecked_energies(np.abs(straight - 1e-3)[None])[0] - well.energy
    return not barrier > 1.1 * below + 3 * problem.survey.frequencies.min()


def _inverting(problem: PreparedMolecule, group: SymmetryGroup) -> int | None:
    """The angle out of plane, if the molecule is a pyramid that turns inside out."""
    coordinates = problem.molecule.coordinates
    if "umbrella" not in coordinates.system or "tau" not in coordinates.names:
        return None
    angle = coordinates.names.index("tau")
    inverts = Element((0, 1, 2, 3), True) in group.elements
    return angle if inverts and abs(problem.survey.wells[0].r[angle]) > 0.01 else None


def _frame(
    problem: PreparedMolecule, group: SymmetryGroup, dividers: list[Element], below: float
) -> tuple[BodyFrame, Motion, int]:
    molecule, well = problem.molecule, problem.survey.wells[0].r
    kinds, domains = molecule.coordinates.kinds, problem.ranges.domains
    if len(molecule.atoms) > 3 and (
        is_chain(molecule) or {"maxwell", "arc"} & {*problem.ranges.families}
    ):
        raise InputError(
            "Rotation is not computed for four or more atoms of which three come into line. "
            + INSTEAD
        )
    if domains.count("circle") == 1:
        torsion = domains.index("circle")
        if any(element.period % 3 == 0 for element in group.elements):
            raise InputError(
                "Rotation is not computed where a methyl top, or another of three like atoms, "
                f"turns all the way round. {INSTEAD}"
            )
        twisting = TwistingFrame.of(molecule, well, torsion, dividers)
        return twisting, "twisting" if twisting.half_turn else "bent", torsion
    if (umbrella := _inverting(problem, group)) is not None:
        return InvertingFrame.of(molecule, well, umbrella, dividers), "bent", -1
    masses = np.array([atom.mass for atom in molecule.atoms])
    shape = symmetric_shape(masses, molecule.positions(well[None])[0], group.elements)
    frame = BodyFrame(masses, shape @ upright(masses, shape, dividers))
    if len(masses) == 2:
        return AxialFrame(masses, frame.reference), "diatomic", -1
    angle = kinds.index("angle") if len(masses) == 3 and kinds.count("angle") == 1 else None
    if (
        angle is not None
        and (frame.straight or _opens(problem, angle, below))
        and len(group.elements) < 5
    ):
        long = np.linalg.eigh(shape.T @ (masses[:, None] * shape))[1][:, 2]
        axial = AxialFrame(masses, shape @ upright(masses, shape, dividers, long))
        return axial, "straight" if frame.straight else "opening", angle
    if frame.straight:
        raise InputError(
            "The rotation of a straight molecule is computed only for two atoms, or for three "
            f"with an angle that is free to bend. {INSTEAD}"
        )
    return frame, "bent", -1


def find_rotor(problem: PreparedMolecule, below: float) -> tuple[Rotor, BodyFrame]:
    """For levels up to `below`. Raises InputError for a rotation that nfgrid does not treat."""
    molecule, atoms = problem.molecule, problem.molecule.atoms
    dividers = [Element.parse(name, len(atoms)) for name in problem.generators]
    group = problem.group
    if len(atoms) == 2:
        group = SymmetryGroup.of_shape(
            atoms, molecule.positions(problem.survey.wells[0].r[None])[0]
        )
        dividers = [e for e in group.elements[1:] if not (e.inverts and e.moved)]
    elif len(atoms) == 3:  # inverting a triangle only turns it over
        dividers.append(Element((0, 1, 2), True))
    frame, motion, coordinate = _frame(problem, group, dividers, below)
    found = [frame.rotation_of(element) for element in group.elements]
    if any(turn is None for turn in found) or not set(dividers) <= set(group.elements):
        raise InputError(
            f"No body frame was found that has all of this molecule's symmetry. {INSTEAD}"
        )
    turns, places = np.array(found), tuple(map(group.elements.index, dividers))
    for place in places:
        if np.abs(np.abs(turns[place]) - np.eye(3)).max() > 1e-3:
            raise InputError(f"The molecule's axes could not be set by symmetry. {INSTEAD}")
        turns[place] = turns[place].round()
    if (spin_weights := group.spin_weights(atoms)) is None:
        raise InputError(
            "The spin of a nucleus is unknown, so the levels have no statistical weights. Name "
            'real isotopes in molecule.atoms, such as "13C".'
        )
    centre = frame.centre if isinstance(frame, TwistingFrame) else 0.0
    rotor = Rotor(group, turns, places, spin_weights, motion, coordinate, centre)
    if rotor.several_series and rotor.cosets:
        raise InputError(
            f"Rotation needs more of the symmetry {group.name} than the basis has. Leave "
            'molecule.symmetry at "auto", with coordinates that treat like atoms alike.'
        )
    return rotor, frame
