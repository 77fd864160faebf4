"""A polynomial that stands in for a costly dipole, fitted in the body frame."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from nfgrid.basis.polyad import Polyad
from nfgrid.dipoles.dipole import Dipole
from nfgrid.errors import InputError
from nfgrid.host.progress import task
from nfgrid.rotation.body.frame import BodyFrame, centred
from nfgrid.survey.prepared import PreparedMolecule

_CANDIDATES = 100_000
_MOST_TERMS = 1500
_NOTICED = 0.01
"""A misfit of this share of the dipole's variation gets a warning."""


@dataclass(frozen=True, eq=False)
class FittedDipole:
    """Chebyshev polynomials of these `degrees`, in coordinates held between `low` and `high`."""

    low: np.ndarray
    high: np.ndarray
    turning: np.ndarray
    """Marks the coordinates that go all the way round."""
    degrees: np.ndarray
    coefficients: np.ndarray
    misfit: float = 0.0
    """The root mean square error in debye, at geometries that were not fitted."""

    def terms(self, r: np.ndarray) -> np.ndarray:
        moved = np.where(self.turning, (r - self.low) % (2 * np.pi), r - self.low)
        angles = np.arccos((2 * moved / (self.high - self.low) - 1).clip(-1, 1))
        values = np.ones((len(r), len(self.degrees)))
        for angle, degrees in zip(angles.T, self.degrees.T, strict=True):
            values *= np.cos(np.outer(angle, np.arange(degrees.max() + 1)))[:, degrees]
        return values

    def __call__(self, r: np.ndarray) -> np.ndarray:
        """Along the body's axes, (points, 3)."""
        pieces = np.array_split(r, 1 + len(r) // 2000)
        return np.concatenate([self.terms(piece) @ self.coefficients for piece in pieces])


def _geometries(
    problem: PreparedMolecule, turning: np.ndarray, start: float, count: int
) -> np.ndarray:
    """Random ones, spread evenly over where the wanted states reach."""
    random, found, model = np.random.default_rng(0), problem.survey, problem.model
    wells, wide = np.array([well.r for well in found.wells]), ~problem.ranges.hermite
    scales = random.uniform(0.5, 4, (_CANDIDATES, 1)) * found.width
    r = wells[random.integers(len(wells), size=_CANDIDATES)] + scales * random.normal(
        size=scales.shape
    )
    low, high = (
        np.where(turning, start + x, y)[wide] for x, y in ((0, model.low), (2 * np.pi, model.high))
    )
    r[:, wide] = random.uniform(low, high, (_CANDIDATES, wide.sum()))
    r = r[((r > model.low) & (r < model.high)).all(axis=1)]
    heights = problem.energy_limits(problem.molecule.unchecked_energies(r), r)
    return r[heights < 2 * found.top][:count]


def fit_dipole(
    problem: PreparedMolecule, frame: BodyFrame, dipole: Dipole, calls: int
) -> FittedDipole:
    """From at most `calls` geometries. The problem's own surface must be cheap."""
    molecule, turning = problem.molecule, np.array(problem.ranges.domains) == "circle"
    if calls < (fewest := 4 * molecule.dimension + 10):
        raise InputError(
            f"molecule.max_calls leaves too few calls to fit the dipole. Allow "
            f"{4 * (fewest - calls)} more, at the least."
        )
    start = getattr(frame, "centre", 0.0) - np.pi
    r, d = _geometries(problem, turning, start, calls), molecule.dimension
    x = centred(frame.masses, molecule.positions(r))
    with task(f"Asking for {len(r):,} dipoles"):
        values = np.einsum("pi,pij->pj", dipole(x), frame.axes(x, r))
    margin = 0.2 * np.ptp(r, axis=0)
    low = np.where(turning, start, r.min(axis=0) - margin)
    high = np.where(turning, start + 2 * np.pi, r.max(axis=0) + margin)
    held, fits = len(r) // 6 + 1, list[FittedDipole]()
    for degree in range(1, 25):
        degrees = Polyad((1,) * d, degree, (0,) * d).quanta
        if fits and len(degrees) > min((len(r) - held) / 1.5, _MOST_TERMS):
            break
        terms = (fit := FittedDipole(low, high, turning, degrees, np.zeros(0))).terms(r)
        coefficients = np.linalg.lstsq(terms[held:], values[held:], 1e-9)[0]
        misfit = np.linalg.norm(terms[:held] @ coefficients - values[:held]) / np.sqrt(held)
        fits.append(replace(fit, coefficients=coefficients, misfit=float(misfit)))
    best = min(fits, key=lambda fit: fit.misfit)
    if best.misfit > _NOTICED * np.linalg.norm(values.std(axis=0)):
        logging.getLogger("nfgrid").warning(
            "The fit to %d dipoles is off by %.1g D, so bands with smaller transition moments are "
            "unreliable. Raise molecule.max_calls.",
            len(r),
            best.misfit,
        )
    return best
