"""Tabulates the screening by an atom's cation: python -m nfgrid.electronic.screening C

The potential is ∫ρ(r′)/|r − r′| d³r′ of the spherically averaged CCSD density. With the nucleus,
it is the single-active-electron model without exchange. This needs PySCF.
"""

import argparse
from collections.abc import Callable

import numpy as np
from scipy.integrate import lebedev_rule

from nfgrid.electronic.grids import panels

RADII = np.geomspace(1e-5, 40, 400)


def electrostatic_potential(density: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """At `RADII`, of the spherical average of a density that takes positions (points, 3)."""
    r, weights = panels(np.concatenate([[0], RADII]), 4)
    directions, shares = lebedev_rule(17)
    charge = weights * r**2 * np.array([density(x * directions.T) @ shares for x in r])
    inside = charge.reshape(len(RADII), -1).sum(axis=1).cumsum()
    shells = (charge / r).reshape(len(RADII), -1).sum(axis=1).cumsum()
    return inside / RADII + shells[-1] - shells


def cation_table(element: str, basis: str) -> str:
    """The text of a table for `electronic.potential`."""
    import pyscf
    from pyscf import cc, gto, scf
    from pyscf.data.elements import CONFIGURATION

    # Hund's rule, for the configuration of the element before.
    counts = zip(CONFIGURATION[gto.charge(element) - 1], (2, 6, 10, 14), strict=True)
    spin = sum(min(count % full, -count % full) for count, full in counts)
    ion = gto.M(atom=element, basis=basis, charge=1, spin=spin, verbose=0, max_memory=1500)
    field = scf.UHF(ion).run(conv_tol=1e-10)
    cluster = cc.UCCSD(field)
    integrals = cluster.ao2mo()
    cluster.kernel(eris=integrals)
    cluster.solve_lambda(eris=integrals)
    if not (field.converged and cluster.converged and cluster.converged_lambda):
        raise RuntimeError("the calculation did not converge")
    matrix = sum(cluster.make_rdm1(ao_repr=True))

    def density(positions: np.ndarray) -> np.ndarray:
        orbitals = ion.eval_gto("GTOval", positions)
        return ((orbitals @ matrix) * orbitals).sum(axis=1)

    rows = zip(RADII, electrostatic_potential(density), strict=True)
    lines = [
        f"# The electrostatic potential of the {ion.nelectron} electrons of {element}+, in hartree "
        "against bohr.",
        f"# Spherical average of the unrelaxed UCCSD density; E = {cluster.e_tot:.8f} hartree; "
        f"PySCF {pyscf.__version__}.",
        f"# python -m nfgrid.electronic.screening {element} --basis {basis}",
        "r,potential",
        *(f"{r:.15e},{energy:.15e}" for r, energy in rows),
    ]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser("python -m nfgrid.electronic.screening", description=__doc__)
    parser.add_argument("element", help="the symbol of an element from Li on")
    parser.add_argument("--basis", default="aug-cc-pV5Z", help="a basis set that PySCF knows")
    arguments = parser.parse_args()
    try:
        print(cation_table(arguments.element, arguments.basis))
    except ImportError:
        parser.exit(2, "Error: this needs PySCF. Install it with: pip install 'nfgrid[pyscf]'\n")
    except (RuntimeError, KeyError, IndexError) as error:
        parser.exit(2, f"Error: no table for {arguments.element} in {arguments.basis}: {error}\n")


if __name__ == "__main__":
    main()
