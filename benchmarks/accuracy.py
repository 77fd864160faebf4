"""A finished run against a table of tests/reference.

python benchmarks/accuracy.py runs/hcn_transfer hcn_converged
python benchmarks/accuracy.py runs/h2co h2co_levels
"""

import sys
from pathlib import Path

import numpy as np

import nfgrid


def main(folder, table):
    levels = nfgrid.open_store(Path(folder, "results.zarr"))["levels"]
    path = Path(__file__).parents[1] / "tests" / "reference" / f"{table}.csv"
    reference = np.loadtxt(path, delimiter=",", skiprows=1)[: levels.sizes["state"], 1]
    ours = levels["energy" if table.endswith("converged") else "excitation"].values
    difference, error = ours[: len(reference)] - reference, levels["error"].values[: len(reference)]
    size = np.abs(difference)
    print(f"{len(size)} levels at P = {levels.attrs['pmax']}, in cm⁻¹")
    print(
        f"Difference: mean {size.mean():.4f}, from {difference.min():.4f} to {difference.max():.4f}"
    )
    print(f"Estimated error: median {np.median(error):.2g}, largest {error.max():.2g}")
    print(f"Within 3 × error + 0.005: {np.mean(size < 3 * error + 0.005):.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
