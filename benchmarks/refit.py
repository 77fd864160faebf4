"""Times one step of a fit: 100 levels of H₂S on a slightly changed surface, from the last result.

python benchmarks/refit.py
"""

import time

import numpy as np

import nfgrid

MOLECULE = {"atoms": ["S", "H", "H"], "states": 100}


def main() -> None:
    first = nfgrid.prepare(potential="h2s_ayt2", **MOLECULE)
    solution = nfgrid.converge(first)
    for step in range(1, 6):

        def changed(x: np.ndarray, size: float = 1e-3 * step) -> np.ndarray:
            bonds = x[:, 1:] - x[:, :1]
            lengths = np.linalg.norm(bonds, axis=2)
            angle = np.arccos((bonds.prod(axis=1).sum(axis=1) / lengths.prod(axis=1)).clip(-1, 1))
            energies = first.molecule.energies(np.column_stack([lengths, angle]))
            return (1 + size) * energies + 3000 * size * (angle - 1.6) ** 3

        start = time.process_time()
        problem = nfgrid.prepare(potential=changed, **MOLECULE)
        surveyed = time.process_time()
        solution = nfgrid.converge(problem, start=solution)
        end = time.process_time()
        afresh = nfgrid.converge(problem, tolerance=5e-4).levels["energy"]
        print(
            f"step {step}: {end - start:.2f} CPU s, of which {surveyed - start:.2f} in prepare; "
            f"largest error {solution.levels['error'].max():.4f} cm⁻¹, and "
            f"{abs(solution.levels['energy'] - afresh).max():.4f} from a fresh, tighter run"
        )


if __name__ == "__main__":
    main()
