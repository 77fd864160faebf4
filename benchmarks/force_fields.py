"""The shipped force fields against their published levels: accuracy, time and memory.

python benchmarks/force_fields.py ch3cn [KEY=VALUE ...]
"""

import csv
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import nfgrid
from nfgrid.recipe.loading import load_job

REFERENCE = Path(__file__).parents[1] / "tests/reference"


def published(name: str, degree: int | None) -> np.ndarray:
    with (REFERENCE / f"{name}_levels.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row.get("order") in (None, str(degree))]
    return np.sort([float(row["excitation"]) for row in rows])


def main(name: str, *overrides: str) -> None:
    table = published(name, load_job(name, overrides).recipe.model.degree)
    with tempfile.TemporaryDirectory() as scratch:
        started = time.monotonic()
        folder = nfgrid.run(name, Path(scratch, name), overrides=overrides, report=False)
        wall, usage = time.monotonic() - started, resource.getrusage(resource.RUSAGE_SELF)
        levels = nfgrid.open_store(folder / "results.zarr")["levels"].to_dataset().load()
    excitation, error = levels["excitation"].values[1:], levels["error"].values
    table = table[: len(excitation)]
    distance = np.abs(excitation[: len(table)] - table)
    print("state  excitation       table     error  modes")
    for n, value in enumerate(table):
        modes = levels["modes"].values[n + 1]
        print(f"{n + 2:5} {excitation[n]:11.4f} {value:11.3f} {error[n + 1]:9.4f}  {modes}")
    print(
        f"{levels.sizes['function']:,} functions, ground state {levels['energy'].values[0]:.4f}\n"
        f"distance from the table: mean {distance.mean():.4f}, largest {distance.max():.4f}, "
        f"{np.sum(distance <= 1)} of {len(table)} within 1, "
        f"{np.sum(distance <= error[1 : len(table) + 1] + error[0])} within their errors\n"
        f"errors: median {np.median(error):.4f}, largest {error.max():.4f}\n"
        f"{wall:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of CPU, "
        f"{usage.ru_maxrss / 2**20:.1f} GiB"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
