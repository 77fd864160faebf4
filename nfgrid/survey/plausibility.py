"""Whether a surface and a structure belong together, and if not, which order or unit would fit."""

import itertools
import json
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from nfgrid.errors import InputError, NfgridError
from nfgrid.molecule.bonding import bond_tree
from nfgrid.molecule.chemistry import Shape
from nfgrid.molecule.molecule import Molecule
from nfgrid.molecule.structure_checks import UNIT_ADVICE, misread_unit
from nfgrid.survey.minima import Minimum, hessian
from nfgrid.units import BOHR, ENERGY_UNITS

Order = tuple[int, ...]

_FAR = 0.2
"""A minimum is far from the start if a bond differs by this share of its length."""
_IF_RIGHT = "If the molecule really is so, set molecule.unusual = true."

_log = logging.getLogger("nfgrid")


def _orders(count: int) -> list[Order]:
    """Every order of up to six atoms, and else those one move away. The least changed are first."""
    same = tuple(range(count))
    orders: Iterable[Order] = itertools.permutations(same)
    if count > 6:
        pairs = list(itertools.product(same, same))
        swaps = [tuple({a: b, b: a}.get(k, k) for k in same) for a, b in pairs]
        moves = [(*(rest := same[:a] + same[a + 1 :])[:b], a, *rest[b:]) for a, b in pairs]
        orders = {*swaps, *moves, same[::-1]}
    return sorted(orders, key=lambda order: (np.not_equal(order, same).sum(), order))


def _distances(x: np.ndarray) -> np.ndarray:
    return np.linalg.norm(x[..., None, :] - x[..., None, :, :], axis=-1)


def _shape(molecule: Molecule, r: np.ndarray, force: np.ndarray) -> Shape:
    """Each distance's force constant is that with all else relaxed, which no coordinates change."""
    steps, count = 1e-5 * np.eye(len(r)), len(molecule.atoms)
    x = molecule.positions(np.vstack([r, r + steps, r - steps]))
    up, down = np.split(_distances(x[1:]), 2)
    slopes, (values, vectors) = (up - down) / 2e-5, np.linalg.eigh(force)
    values = np.abs(values).clip(1e-7 * np.abs(values).max() + 1e-300)
    with np.errstate(all="ignore"):
        stiffness = 1 / np.tensordot(1 / values, np.tensordot(vectors.T, slopes, 1) ** 2, 1)
    stretches = np.abs(slopes[np.array(molecule.coordinates.kinds) == "distance"])
    free = (stretches.max(axis=0, initial=0) > 0.3) | (len(r) >= 3 * count - 6)
    return Shape(molecule.atoms, x[0], np.where(free & np.isfinite(stiffness), stiffness, np.nan))


@dataclass
class Judge:
    """Holds what the user stated, to compare it with what the survey finds."""

    start: np.ndarray
    """The starting positions in Å."""
    source: str
    """The structure file, "molecule.geometry", or nothing if the start is a guess."""
    length_unit: str | None
    """None for a surface that knows its own units and atoms, as an ASE calculator does."""
    energy_unit: str
    insists: bool = False
    """Whether the recipe spells out "cm-1", which allows soft bonds."""
    order: Order | None = None
    """The value of molecule.order, from 0, or None if that key cannot be used."""
    listed: bool = False
    """Whether the atoms come from molecule.atoms, the first of them in the centre."""
    _first: list[np.ndarray] = field(default_factory=list)
    _doubted: bool = False

    def __call__(self, molecule: Molecule, minimum: Minimum | None) -> None:
        """Refuses or doubts the first minimum, or explains why the search found none."""
        if minimum is None:
            self._refuse_if_another_fits(molecule, "It has no minimum near the start")
            return
        shape = _shape(molecule, minimum.r, hessian(molecule, minimum.r))
        self._first, where = [shape.positions], f"Its minimum is at {molecule.describe(minimum.r)}"
        near = self.source and self._departure(molecule, shape.positions) < _FAR
        if self.source and not near:
            self._refuse_if_another_fits(molecule, f"{where}, far from the start")
        if oddities := shape.oddities:
            found = f"{where}, where {' and '.join(oddities[:2])}."
            other = self._other_reading(molecule, shape)
            cause, fix = other or ("is unusual.", "Check the order of the atoms and the units.")
            message = f"The surface {molecule.surface.name} {cause} {found} {fix} {_IF_RIGHT}"
            self._object(message, refuse=other is not None and not near)
        if not self._doubted or shape.relative_stiffness < 0.01:
            self._check_energies(molecule, shape, where)

    def _object(self, message: str, refuse: bool) -> None:
        if refuse:
            raise InputError(message)
        _log.warning("%s", message)
        self._doubted = True

    def _departure(self, molecule: Molecule, x: np.ndarray) -> float:
        """The largest relative change of a bond of the start or of x, weak contacts aside."""
        changes = np.abs(np.log((_distances(x) + 1e-9) / (_distances(self.start) + 1e-9)))
        ends = (self.start, x)
        trees = [Shape.unstretched(molecule.atoms, end).bonds for end in ends]
        return max((changes[bond] for tree in trees for bond in tree), default=0.0)

    def _stretched(self, molecule: Molecule) -> np.ndarray:
        """The start, and then the same with each bond a little longer and shorter."""
        bonds, geometries = bond_tree(molecule.atoms, self.start), [self.start]
        for inner, outer in bonds:
            beyond = np.arange(len(self.start)) == outer
            for a, b in bonds:  # they run outwards
                beyond[b] |= beyond[a]
            step = np.outer(beyond, self.start[outer] - self.start[inner])
            share = 0.15 if self.source else 0.3
            geometries += [self.start + share * step, self.start - share * step]
        return np.array(geometries)

    def _scales(self, molecule: Molecule) -> dict[float, str]:
        """Each factor on the start's lengths that a slip could explain, with its cause and fix."""
        if self.source and (unit := misread_unit(molecule.atoms, self.start)):
            fix = UNIT_ADVICE[unit] if self.source != "molecule.geometry" else "Give them in Å."
            cause = f"The lengths in {self.source} seem to be in {unit}, but were not read so."
            return {BOHR if unit == "bohr" else 1 / BOHR: f"{cause} {fix}"}
        if self.length_unit is None:
            return {}
        unit, factor = ("angstrom", BOHR) if self.length_unit == "bohr" else ("bohr", 1 / BOHR)
        return {factor: f'It seems to take lengths in {unit}. Set molecule.length_unit = "{unit}".'}

    def _refuse_if_another_fits(self, molecule: Molecule, found: str) -> None:
        """Looks for an order and a unit in which the start lies at the bottom of every bond."""
        if molecule.allowance:  # calls are too costly for trials
            return
        count, geometries = len(self.start), self._stretched(molecule)
        scales = self._scales(molecule)
        orders = _orders(count)
        if self.length_unit is None or self.order is None:
            orders = orders[:1]
        trials = [(order, 1.0) for order in orders]
        trials += itertools.product(orders if count < 5 else orders[:1], scales)
        if molecule.allowance:
            molecule.allowance.spend(len(trials) * len(geometries), molecule)
        evaluate, fits = getattr(molecule.surface, "unchecked", molecule.surface), []
        for order, scale in trials:
            try:
                energies = np.asarray(evaluate(scale * geometries[:, order]))
            except NfgridError:  # the surface is not defined there
                continue
            if np.isfinite(energies).all() and (rise := energies[1:].min() - energies[0]) > 0:
                fits.append((energies[0], rise, order, scale))
        if not fits:
            return
        lowest, rise, *_ = min(fits)
        margin = 1e-3 * rise + 8 * molecule.noise
        order, scale = next(fit[2:] for fit in fits if fit[0] <= lowest + margin)
        causes = [scales[scale]] if scale != 1 else []
        if order != orders[0]:
            sound = not Shape.unstretched(molecule.atoms, self.start).oddities
            if not (sound or scale != 1):  # then the start is at fault, and not the order
                return
            causes.append(f"It seems to take {self._reordered(molecule, order)}")
        if causes:
            raise InputError(
                f"{self.source or 'The molecule'} does not suit the surface "
                f"{molecule.surface.name}. {found}. {' '.join(causes)} {_IF_RIGHT}"
            )

    def _reordered(self, molecule: Molecule, order: Order) -> str:
        """The end of a sentence that names the order, and the advice that brings it about."""
        atoms = [molecule.atoms[k] for k in order]
        text = f"the atoms in the order {' '.join(atom.element for atom in atoms)}."
        if self.order is None:
            return f"{text} Set molecule.atoms = {json.dumps([atom.label for atom in atoms])}."
        return f"{text} Set molecule.order = {[self.order[k] + 1 for k in order]}."

    def _readings(self, shape: Shape) -> Iterator[tuple[Shape, Order, float]]:
        """The minimum with other elements in its places, and in the other unit of length."""
        scales, seen = (1.0, 1 / BOHR if self.length_unit == "bohr" else BOHR), set()
        for order in _orders(len(shape.atoms)):
            atoms = [shape.atoms[k] for k in order]
            if (elements := tuple(atom.element for atom in atoms)) not in seen:
                seen.add(elements)
                for scale in scales:
                    other = Shape(atoms, scale * shape.positions, shape.stiffness / scale**2)
                    yield other, order, scale

    def _other_reading(self, molecule: Molecule, shape: Shape) -> tuple[str, str] | None:
        """The cause and the fix, if another order or unit makes the minimum ordinary."""
        fits = [] if self.length_unit is None else list(self._readings(shape))
        fits = [fit for fit in fits if not fit[0].oddities and self._best_unit(fit[0])[1] < 3]
        if not fits:
            return None
        other, order, scale = min(fits, key=lambda fit: fit[0].strain / max(len(fit[0].bonds), 1))
        causes, fixes = [], []
        if scale != 1:
            unit = "bohr" if scale < 1 else "angstrom"
            causes.append(f"lengths in {unit}")
            fixes.append(f'Set molecule.length_unit = "{unit}".')
            if self.source and misread_unit(molecule.atoms, self.start) == "bohr":
                fixes.append(self._scales(molecule)[BOHR])
        if order != tuple(sorted(order)):
            cause, _, fix = self._reordered(molecule, order).partition(". ")
            if self.listed:
                ends = [atom for bond in other.bonds for atom in bond]
                centre = max(range(len(order)), key=ends.count)
                places = sorted(range(len(order)), key=lambda k: k != centre)
                fix = f"Set molecule.atoms = {json.dumps([other.atoms[k].label for k in places])}"
                if centre or self.order != tuple(sorted(order)):
                    fix += f" and molecule.order = {(np.argsort(places) + 1).tolist()}"
                fix += ", and leave out molecule.geometry." if self.source else "."
            causes.append(cause)
            fixes.append(fix)
        return f"seems to take {', and '.join(causes)}.", " ".join(fixes)

    def _best_unit(self, shape: Shape) -> tuple[str, float]:
        """The unit of energy that makes the bonds most usual, and how far off they then are."""
        relative = shape.relative_stiffness / ENERGY_UNITS[self.energy_unit]
        off = {unit: abs(np.log(relative * factor)) for unit, factor in ENERGY_UNITS.items()}
        unit = min(off, key=off.__getitem__)
        return unit, float(np.exp(off[unit]))

    def _check_energies(self, molecule: Molecule, shape: Shape, where: str) -> None:
        relative, slack = shape.relative_stiffness, 2.4 if shape.has_metal else 1.0
        off, (unit, left) = max(relative, 1 / relative), self._best_unit(shape)
        fits = (
            self.length_unit and unit != self.energy_unit and left < (5 if off > 20 else 2 * slack)
        )
        if off < (2.5 if fits else 4) * slack:
            return
        found = (
            f"{where}, and its bonds are about {off:.0f} times too "
            f"{'stiff' if relative > 1 else 'soft'} for their lengths."
        )
        message = f"is unusual. {found} Check its unit of energy."
        if fits:
            message = (
                f"seems to be in other units of energy. {found} Set molecule.energy_unit, "
                f'probably to "{unit}".'
            )
        refuse = bool(fits) and not self.insists
        self._object(f"The surface {molecule.surface.name} {message} {_IF_RIGHT}", refuse)

    def conclude(self, molecule: Molecule, wells: Iterable[Minimum]) -> None:
        """Warns if the start is another order's minimum, or is near none that the levels are of."""
        if self._doubted or not self.source:
            return
        r, name = np.array([well.r for well in wells]), molecule.surface.name
        found = molecule.positions(r)
        known, start = _distances(np.array([*found, *self._first])), _distances(self.start)
        if (own := np.abs(known - start).max(axis=(1, 2)).min()) > 0.03 and self.length_unit:
            elements = np.array([atom.element for atom in molecule.atoms])
            orders = _orders(len(elements))
            misfits = [np.abs(known - start[np.ix_(o, o)]).max(axis=(1, 2)).min() for o in orders]
            best = orders[int(np.argmin(np.round(misfits, 4)))]
            if min(misfits) < own / 4 and any(elements[list(best)] != elements):
                _log.warning(
                    f"No minimum of {name} is at the geometry in {self.source}, but one is if it "
                    f"takes {self._reordered(molecule, best)} If the order is right, start nearer "
                    f"the minimum, at {molecule.describe(r[0])}."
                )
                return
        if min(self._departure(molecule, x) for x in found) > _FAR:
            _log.warning(
                f"The levels are those of the minimum at {molecule.describe(r[0])}, which is far "
                f"from the geometry in {self.source}. If that is the molecule you mean, start "
                "nearer to it; if not, check the order of the atoms, or set molecule.intervals."
            )
