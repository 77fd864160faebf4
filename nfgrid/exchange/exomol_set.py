"""A line list as an ExoMol data set (Tennyson et al., JQSRT 326, 109083 (2024))."""

import bz2
import datetime
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nfgrid.errors import InputError
from nfgrid.exchange.species import Species, mode_count, mode_quanta, species_of
from nfgrid.files.atomic import atomic_file, make_folder, writing_to
from nfgrid.files.locations import occupied, public_name
from nfgrid.workflow.rotation.datasets import ENOUGH, missing_shares
from nfgrid.workflow.rotation.line_list import LineList
from nfgrid.workflow.rotation.saved import read_rotor

NAME = "nfgrid"
_HOTTEST = 2000
"""The partition function is listed up to this many K, or the run's temperature."""


class _Field(NamedTuple):
    name: str
    desc: str
    cfmt: str
    values: np.ndarray

    @property
    def definition(self) -> dict[str, str]:
        ffmt = {"d": "I", "f": "F", "e": "ES", "s": "A"}[self.cfmt[-1]] + self.cfmt[1:-1]
        return {"name": self.name, "desc": self.desc, "ffmt": ffmt, "cfmt": self.cfmt}


def _fields(lines: LineList) -> list[_Field]:
    states, kind = lines.states, read_rotor(lines.store.dataset("rotor")).kind
    of = {str(name): x.values for name, x in states.variables.items()}
    k = {"asymmetric": "Ka", "symmetric": "K", "straight": "L"}[kind]
    fields = [
        _Field("ID", "State number", "%12d", of["state"]),
        _Field("E", "Energy above the lowest J = 0 level, in cm-1", "%12.6f", of["excitation"]),
        _Field("gtot", "Total degeneracy", "%6d", of["degeneracy"]),
        _Field("J", "Total angular momentum", "%7d", of["J"]),
        _Field("unc", "Distance from convergence, in cm-1", "%12.6f", of["error"].clip(1e-6)),
        _Field("tau", "Radiative lifetime, in s", "%12.4e", of.get("lifetime", of["error"])),
        _Field("Gamma", "Total symmetry", "%5s", of["symmetry"]),
        _Field("parity", "Sign under inversion; 0 if unresolved", "%2d", of["parity"]),
        _Field(k, "Angular momentum about the axis", "%3d", of["k"]),
    ]
    if kind == "asymmetric":
        fields.append(_Field("Kc", "Angular momentum about the c axis", "%3d", of["kc"]))
    for n, quanta in enumerate(mode_quanta(states, mode_count(lines.store)).T, 1):
        fields.append(_Field(f"v{n}", f"Quanta of mode {n}; -1 if unassigned", "%3d", quanta))
    words = ("_".join(x.replace("ν", "v").split()) or "NaN" for x in of["vibration"])
    labels = np.array([word.encode("ascii", "replace").decode() for word in words])
    fields.append(_Field("vib", "Vibrational label", f"%{max(map(len, labels))}s", labels))
    return [field for field in fields if field.name != "tau" or "lifetime" in of]


def states_text(lines: LineList) -> str:
    fields = _fields(lines)
    row = " ".join(field.cfmt for field in fields) + "\n"
    text = "".join(row % x for x in zip(*(field.values.tolist() for field in fields), strict=True))
    return text.replace("         inf ", "         Inf ")


def _transitions(lines: LineList) -> Iterator[str]:
    for chunk in lines.in_order(100_000):
        columns = (chunk[name].tolist() for name in ("upper", "lower", "einstein_a", "wavenumber"))
        yield "".join(map("{:12d} {:12d} {:10.4e} {:15.6f}\n".format, *columns))


def _definition(lines: LineList, species: Species, hottest: int) -> dict[str, Any]:
    states, rotor, fields = lines.states, read_rotor(lines.store.dataset("rotor")), _fields(lines)
    served = (t for t in range(10, hottest + 1, 10) if sum(missing_shares(states, t)) > ENOUGH)
    top = float(states["excitation"].values.max())
    parts = (
        part.rstrip("0123456789") for part in species.slug.removesuffix(species.suffix).split("-")
    )
    counts = (species.nuclei.count(x) for x in dict.fromkeys(species.nuclei))
    return {
        "isotopologue": {
            "iso_formula": "".join(
                f"({x}){n if n > 1 else ''}" for x, n in zip(parts, counts, strict=True)
            ),
            "iso_slug": species.slug,
            "inchikey": "",
            "mass_in_Da": float(lines.store.dataset("molecule")["mass"].sum()),
            "point_group": rotor.group.name,
        },
        "atoms": {"number_of_atoms": len(species.nuclei), "element": dict(species.nuclei)},
        "irreducible_representations": dict(
            zip(rotor.group.irreps, rotor.spin_weights, strict=True)
        ),
        "dataset": {
            "name": NAME,
            "version": int(f"{datetime.date.today():%Y%m%d}"),
            "doi": "",
            "max_temperature": next(served, hottest + 10) - 10,
            "num_pressure_broadeners": 0,
            "predis": False,
            "continuum": False,
            "states": {
                "number_of_states": states.sizes["state"],
                "max_energy": top,
                "uncertainties_available": True,
                "lifetime_available": True,
                "lande_g_available": False,
                "num_quanta": len(fields) - 6,
                "states_file_fields": [field.definition for field in fields],
            },
            "transitions": {
                "number_of_transitions": lines.count,
                "number_of_transition_files": 1,
                "max_wavenumber": top,
            },
        },
        "partition_function": {
            "max_partition_function_temperature": hottest,
            "partition_function_step_size": 1,
        },
        "broad": {"default_Lorentzian_half-width": 0.07, "default_temperature_exponent": 0.5},
    }


def _write(path: Path, texts: Iterable[str]) -> None:
    with atomic_file(path) as file:
        packer = bz2.BZ2Compressor() if path.suffix == ".bz2" else None
        for text in texts:
            file.write(packer.compress(text.encode()) if packer else text.encode())
        file.write(packer.flush() if packer else b"")


def write_data_set(source: str | Path, root: Path) -> str:
    """Writes root/MOLECULE/ISOTOPOLOGUE/nfgrid/, its definition last, and says what is there."""
    lines = LineList(source)
    species = species_of(lines.store)
    folder = root / (species.formula + species.suffix) / species.slug / NAME
    files = {
        x: folder / f"{species.slug}__{NAME}.{x}"
        for x in ("states.bz2", "trans.bz2", "pf", "def.json")
    }
    if occupied(files["def.json"]):
        raise InputError(
            f"{public_name(folder)} already exists. Remove it, or choose another folder."
        )
    with writing_to(folder):
        make_folder(folder)
    hottest = max(_HOTTEST, int(np.ceil(lines.temperature)))
    temperatures = np.arange(1.0, hottest + 1)
    _write(files["states.bz2"], [states_text(lines)])
    _write(files["trans.bz2"], _transitions(lines))
    _write(
        files["pf"], map("{:8.1f} {:15.4f}\n".format, temperatures, lines.partition(temperatures))
    )
    definition = _definition(lines, species, hottest)
    _write(files["def.json"], [json.dumps(definition, indent=2)])
    return (
        f"Wrote {lines.states.sizes['state']:,} levels and {lines.count:,} lines to "
        f"{public_name(folder)}. Their partition function holds up to "
        f"{definition['dataset']['max_temperature']} K."
    )
