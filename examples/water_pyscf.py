"""The Hartree–Fock energy of water in the cc-pVDZ basis, in hartree, at positions (3, 3) in Å."""

from pyscf import gto, scf


def energy(positions):
    atoms = list(zip(["O", "H", "H"], positions, strict=True))
    field = scf.RHF(gto.M(atom=atoms, basis="cc-pvdz", verbose=0))
    field.run(conv_tol=1e-11, chkfile=None)
    return field.e_tot if field.converged else float("nan")
