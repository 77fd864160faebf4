"""Streams a large grid store through workers of capped memory. Needs Linux.

    python benchmarks/streaming.py [--gigabytes 4] [--pmax 9] [--folder DIR]

The store is H₂CO's, on a product grid with many extra points. It is written and
then solved, by two workers and by one, beside a store with at most a tenth of the points.
"""

import argparse
import os
import re
import tempfile
import time
from pathlib import Path

import numpy as np

from nfgrid.recipe.loading import load_job
from nfgrid.runtime.connect import connect
from nfgrid.runtime.local import LocalExecutor
from nfgrid.settings.vibrational import GridSettings
from nfgrid.store.grid import GridStore
from nfgrid.training.schedule import train
from nfgrid.workflow.levels import solve_store
from nfgrid.workflow.needs import solving_needs
from nfgrid.workflow.rules import polyad_plan
from nfgrid.workflow.setup import set_up
from nfgrid.workflow.transfer import write_grid

STATES, CHUNK, MEMORY = 100, 50_000, "1.5GiB"


def peak_memory():
    """This process's largest resident size so far, in MiB."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


class Case:
    def __init__(self, folder, pmax):
        keys = [f"solve.pmax={pmax}", f"train.states={STATES}", "train.steps=0"]
        self.folder, self.pmax, self.setup = (
            Path(folder),
            pmax,
            set_up((job := load_job("h2co", keys)).recipe, job.base),
        )
        problem, recipe = self.setup.problem, self.setup.recipe
        self.basis = problem.basis(pmax)
        self.flow = train(
            problem, recipe.flow.architecture, recipe.train.plan, LocalExecutor(1)
        ).flow

    def grid(self, extra):
        return GridSettings(kind="product", extra_points=extra, chunk=CHUNK)

    def points(self, extra):
        """Of both grids: a solve streams the check grid too."""
        return sum(grid.size for grid in polyad_plan(self.basis, self.grid(extra)).grids.values())

    def bytes(self, extra):
        room = LocalExecutor(1).capacity
        return solving_needs(self.basis, 4, self.grid(extra), "dense", STATES, room).disk

    def write(self, extra, executor):
        path, provenance = self.folder / f"{extra}.zarr", self.setup.provenance("")
        problem, grid = self.setup.problem, self.grid(extra)
        return write_grid(path, problem, self.flow, self.basis, grid, provenance, executor)

    def solve(self, extra, executor):
        store = GridStore(self.folder / f"{extra}.zarr")
        return solve_store(store, [self.pmax], STATES, "dense", executor)[0]["energy"].values


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=4.0, help="the least size of the store")
    parser.add_argument("--pmax", type=int, default=9, help="the basis; `h2co` trains at 9")
    parser.add_argument("--folder", help="where the stores lie until the end")
    parser.add_argument("--repeats", type=int, default=3, help="of one worker against two")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        case, rows = Case(folder, arguments.pmax), []
        apart = 0.0
        large = next(n for n in range(3, 99) if case.bytes(n) >= 1e9 * arguments.gigabytes)
        small = max([2, *(n for n in range(2, large) if 10 * case.points(n) <= case.points(large))])
        print("    points      GB  workers  write, s  solve, s  worker, MiB  client, MiB")
        with connect(2, device="cpu", dashboard="0", memory_limit=MEMORY) as executor:
            first = set(executor.client.nthreads())
            case.write(1, executor)  # imports and compiles
            case.solve(1, executor)
            for extra in (small, large):
                path, writing = timed(case.write, extra, executor)
                os.sync()  # or the kernel would flush the store on a worker's core
                energies, solving = timed(case.solve, extra, executor)
                size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
                worker, client = max(executor.client.run(peak_memory).values()), peak_memory()
                rows.append([case.points(extra), writing, solving, worker, client])
                print(
                    f"{rows[-1][0]:10,} {size / 1e9:7.2f} {2:8} {writing:9.2f} {solving:9.2f} "
                    f"{worker:12.0f} {client:12.0f}"
                )
            if set(executor.client.nthreads()) != first:
                raise SystemExit("A worker was restarted, so its peak memory is unknown.")
        times = {1: [], 2: []}
        for workers in (1, 2) * arguments.repeats:  # in turn, because a machine's speed drifts
            with connect(workers, device="cpu", dashboard="0", memory_limit=MEMORY) as executor:
                case.solve(small, executor)
                same, seconds = timed(case.solve, large, executor)
            times[workers].append(seconds)
            apart = max(apart, np.abs(same - energies).max())
        for workers, found in times.items():
            print(f"On {workers}, in turn: {', '.join(f'{seconds:.2f}' for seconds in found)} s")
    points, writing, solving, worker, client = np.divide(rows[1], rows[0])
    print(
        f"At {points:.1f}× the points: writing takes {writing:.1f}× and solving {solving:.1f}× the "
        f"time; peak memory is {worker:.2f}× on a worker and {client:.2f}× on the client.\n"
        f"Two workers solve {np.median(times[1]) / np.median(times[2]):.2f}× as fast as one, by "
        f"the medians. The levels differ by {apart:.1e} cm⁻¹."
    )


if __name__ == "__main__":
    main()
