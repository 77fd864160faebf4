"""Lines in HITRAN's format of 160 characters: at 296 K, and with the natural abundance."""

import logging
from pathlib import Path

from nfgrid.exchange.species import mode_count, mode_quanta, species_of
from nfgrid.files.atomic import atomic_file
from nfgrid.workflow.rotation.datasets import warn_of_partition
from nfgrid.workflow.rotation.line_list import LineList
from nfgrid.workflow.rotation.saved import read_rotor

_TEMPERATURE = 296.0
_WIDTHS, _EXPONENT_AND_SHIFT = ".07000.070", "0.500.000000"
"""ExoMol's defaults stand where pressure broadening would: nfgrid does not compute it."""
_CODES = "000000" + " 0" * 6 + " "
_FAINTEST = 1e-99
"""Smaller numbers have no room in the format."""


def _labels(lines: LineList, kind: str) -> tuple[list[str], list[str]]:
    """Each level's vibrational and rotational fields."""
    states, quanta = lines.states, mode_quanta(lines.states, mode_count(lines.store)).tolist()
    j, k, kc, symmetry = (states[name].values.tolist() for name in ("J", "k", "kc", "symmetry"))
    if kind == "straight" and len(quanta[0]) == 3:
        quanta = [[*v[:2], ell, v[2]] for v, ell in zip(quanta, k, strict=True)]
    width = 2 if len(quanta[0]) < 8 else 1
    vibration = ["".join(f"{n:{width}d}" for n in v)[:15].rjust(15) for v in quanta]
    if kind == "asymmetric":
        return vibration, [*map("{:3d}{:3d}{:3d}      ".format, j, k, kc)]
    if kind == "symmetric":
        return vibration, [*map("{:3d}{:3d}  {:7s}".format, j, k, symmetry)]
    sides = (
        "ef"[parity != (-1) ** n] for parity, n in zip(states["parity"].values, j, strict=True)
    )
    return vibration, [*map("{:3d}{}     ".format, j, sides)]


def write_lines(source: str | Path, path: Path) -> int:
    """Writes the lines by wavenumber, and returns how many there are."""
    lines = LineList(source, _TEMPERATURE)
    species, kind = species_of(lines.store), read_rotor(lines.store.dataset("rotor")).kind
    if not species.isotopologue:
        logging.getLogger("nfgrid").warning(
            "HITRAN has no number for %s, so the lines carry %d and isotopologue 0, and the "
            "intensities of the pure isotopologue.",
            species.slug,
            species.molecule,
        )
    warn_of_partition(lines.states, _TEMPERATURE)
    code = f"{species.molecule:2d}" + (
        "01234567890AB"[species.isotopologue] if species.isotopologue else "0"
    )
    vibration, rotation = _labels(lines, kind)
    j, energy, weights = (
        lines.states[k].values.tolist() for k in ("J", "excitation", "degeneracy")
    )

    def row(upper: int, lower: int, wavenumber: float, rate: float, intensity: float) -> str:
        turning = rotation[upper] + rotation[lower]
        if kind == "straight":
            turning = " " * 20 + "PQR"[j[upper] - j[lower] + 1] + rotation[lower]
        return (
            f"{code}{f'{wavenumber:12.6f}':.12}{intensity:10.3E}{rate:10.3E}{_WIDTHS}"
            f"{f'{energy[lower]:z10.4f}':.10}{_EXPONENT_AND_SHIFT}{vibration[upper]}{vibration[lower]}"
            f"{turning}{_CODES}{f'{weights[upper]:7.1f}':.7}{f'{weights[lower]:7.1f}':.7}\n"
        )

    with atomic_file(path) as file:
        for chunk in lines.in_order(100_000):
            small = chunk["einstein_a"], chunk["intensity"] * species.abundance
            columns = chunk["upper"] - 1, chunk["lower"] - 1, chunk["wavenumber"]
            columns += tuple(x * (x >= _FAINTEST) for x in small)  # type: ignore[assignment]
            file.write("".join(map(row, *(x.tolist() for x in columns))).encode())
    return lines.count
