import ase
import jax
import jax.numpy as jnp
import numpy as np

from nfgrid.molecule.zmatrix import place

REFERENCES = [(), (0,), (1, 0), (2, 1, 0), (1, 2, 3)]
VALUES = np.array([1.0, 1.2, 1.3, 1.4, 1.9, 2.0, 1.7, 1.0, -2.1])


def test_a_chiral_geometry_has_its_values_and_the_iupac_sign_in_ase():
    atoms = ase.Atoms("H5", place(REFERENCES, VALUES, np))
    chains = [(row, *references) for row, references in enumerate(REFERENCES)]
    distances = [atoms.get_distance(*chain[:2]) for chain in chains[1:]]
    angles = [atoms.get_angle(*chain[:3]) for chain in chains[2:]]
    dihedrals = [(atoms.get_dihedral(*chain) + 180) % 360 - 180 for chain in chains[3:]]
    np.testing.assert_allclose([*distances, *np.radians(angles + dihedrals)], VALUES, atol=1e-12)


def test_the_first_atoms_fix_the_frame():
    positions = place([(), (0,), (0, 1)], np.array([1.0, 2.0, np.pi / 2]), np)
    np.testing.assert_allclose(positions, [[0, 0, 0], [0, 0, 1], [2, 0, 0]], atol=1e-15)


def test_jax_differentiates_the_placement_as_finite_differences_do():
    with jax.enable_x64():
        jacobian = jax.jit(jax.jacfwd(lambda values: place(REFERENCES, values, jnp)))(VALUES)
    steps = 1e-6 * np.eye(len(VALUES))
    slopes = [place(REFERENCES, VALUES + h, np) - place(REFERENCES, VALUES - h, np) for h in steps]
    np.testing.assert_allclose(jacobian, np.stack(slopes, axis=-1) / 2e-6, atol=1e-8)
