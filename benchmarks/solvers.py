"""The time of each eigensolver on one grid store, and how far their levels differ.

python benchmarks/solvers.py runs/h2s/grid.zarr 60 dense iterative matrix-free
"""

import sys
import time

import numpy as np

from nfgrid.runtime.local import LocalExecutor
from nfgrid.solve.spectrum import matrix_elements, spectra
from nfgrid.store.grid import GridStore


def main(source, pmax, *solvers):
    store, first = GridStore(source), None
    operator = store.operator(LocalExecutor()).at(int(pmax))
    polyad = operator.polyad
    print(f"{polyad.size:,} functions, {matrix_elements(polyad) / 1e6:.0f} million elements")
    for solver in solvers:
        began = time.perf_counter()
        energies = spectra(operator, [polyad.pmax], store.states, solver)[polyad.pmax].energies
        first = energies if first is None else first
        spent, difference = time.perf_counter() - began, np.abs(energies - first).max()
        print(f"{solver}: {spent:.1f} s, {difference:.1e} cm⁻¹ from {solvers[0]}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
