"""Constants and unit factors. Vibrational code works in Å, radians, u and cm⁻¹."""

HBAR2 = 33.715258336
"""ħ²/(u Å²) in cm⁻¹."""

BOHR = 1 / 1.8897261246257702
"""One bohr in Å."""

LENGTH_UNITS = {"angstrom": 1.0, "bohr": BOHR}
"""Each unit of length, in Å."""

ENERGY_UNITS = {
    "cm-1": 1.0,
    "hartree": 219474.6313632,
    "eV": 8065.543937349,
    "kJ/mol": 83.59347229,
    "kcal/mol": 349.75508806,
}
"""Each unit of energy, in cm⁻¹ (CODATA 2018)."""

DIPOLE_UNITS = {"debye": 1.0, "au": 2.541746473, "e*angstrom": 2.541746473 / BOHR}
"""Each unit of dipole moment, in debye."""
