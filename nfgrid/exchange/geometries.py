"""Writes a grid's geometries as extended XYZ or CSV."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nfgrid.errors import InputError
from nfgrid.exchange.points import Points
from nfgrid.files.atomic import atomic_file
from nfgrid.files.locations import public_name
from nfgrid.formats.energy_files import XYZ
from nfgrid.runtime.reuse import note_export


def require_new(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"The name of {public_name(path)} must end in {' or '.join(suffixes)}.")
    if path.exists():
        raise InputError(f"{public_name(path)} already exists. Remove it, or choose another name.")


def _rows(points: Points) -> Iterator[tuple[float, np.ndarray]]:
    chunks = zip(points.chunks("potential"), points.chunks("positions"), strict=True)
    for potential, positions in chunks:
        yield from zip(
            (potential - points.grid.energy_limits.floor).tolist(), positions, strict=True
        )


def write_geometries(points: Points, path: Path, chosen: np.ndarray | None = None) -> int:
    """Writes every point, or those of a mask, and returns how many that is."""
    require_new(path, (*XYZ, ".csv"))
    elements, count = points.elements, 0
    if path.suffix.lower() in XYZ:
        header = ""
        layout = (
            f'{len(elements)}\nProperties=species:S:1:pos:R:3 point=%s estimate=%.1f pbc="F F F"\n'
        )
        layout += "".join(f"{element:2} %17.12f %17.12f %17.12f\n" for element in elements)
    else:
        columns = [f"{element}{n}_{x}" for n, element in enumerate(elements, 1) for x in "xyz"]
        header = ",".join(["point", "estimate", *columns, "energy"]) + "\n"
        layout = "%s,%.1f," + "%.12f," * len(columns) + "\n"
    with atomic_file(path) as file:
        file.write(header.encode())
        for number, (height, positions) in enumerate(_rows(points)):
            if chosen is None or chosen[number]:
                text = layout % (points.name(number), height, *positions.ravel().tolist())
                file.write(text.encode())
                count += 1
    note_export(points.source, points.grid.store)
    return count
