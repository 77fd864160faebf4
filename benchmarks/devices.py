"""What each chunk costs a GPU in launches, copies and waits, counted on JAX's CPU device.

    python benchmarks/devices.py RECIPE [--set KEY=VALUE ...] [--devices N]

Runs the recipe on the CPU's path and on the GPU's, compares the digits of their CSV files, and
prints for each kind of pass what its last call cost. That is repeated, so that it compiles nothing.
"""

import argparse
import csv
import logging
import sys
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np

import nfgrid
from nfgrid.kernels.fusion import FusedCall
from nfgrid.operators.gpu.chunks import OnDevice
from nfgrid.runtime.local import LocalExecutor

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from traffic import traffic

COLUMNS = ("launches", "kernels", "uploads", "bytes up", "waits")


class Recording(LocalExecutor):
    """Keeps the last sum of each kind."""

    def __init__(self, devices):
        super().__init__(device="gpu", devices=devices)
        self.sums = {}

    def sum(self, steps, items, done=None):
        name, task = steps[-1]
        inner = task.args[-1] if isinstance(task, partial) else task
        if isinstance(inner, OnDevice):
            name = f"{inner._task.func.__name__[1:]}, from {'flow' if steps[1:] else 'store'}"
        self.sums[name] = steps, items
        return super().sum(steps, items, done)


def numbers(path):
    with path.open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    name = next(n for n in rows[0] if n.startswith(("intensity", "energy")))
    return name, np.sort([float(row[name]) for row in rows])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--devices", type=int, default=1)
    arguments = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", arguments.devices)
    repeated, compiled, trace = [], [], FusedCall.__init__
    FusedCall.__init__ = lambda *given: compiled.append(1) or trace(*given)
    logging.getLogger("nfgrid").setLevel(logging.INFO)
    logging.getLogger("nfgrid").addFilter(lambda r: repeated.append("CPU repeats" in r.msg))
    gpu, sets = Recording(jax.devices("cpu")), [*arguments.set, "report.states=[]"]
    with tempfile.TemporaryDirectory() as folder:
        runs = [
            nfgrid.run(arguments.recipe, Path(folder, name), overrides=sets, client=executor)
            for name, executor in (("cpu", LocalExecutor(gpu.slots)), ("gpu", gpu))
        ]
        for file in ("levels.csv", "states.csv", "lines.csv"):
            if (runs[0] / file).exists():
                (name, a), (_, b) = (numbers(run / file) for run in runs)
                gap = abs(a - b).max()
                print(f"{file}: {len(a)} rows; {name} to {a.max():.3g} differs by {gap:.1g}")
        print(f"{len(compiled)} programs; the CPU repeated {sum(repeated)} passes")
        print("| pass | chunks |", " | ".join(COLUMNS), "| bytes down, once |")
        for name, (steps, items) in list(gpu.sums.items()):
            gpu.sum(steps, items)
            with traffic() as counts:
                gpu.sum(steps, items)
            each = " | ".join(f"{counts[column] / len(items):,.1f}" for column in COLUMNS)
            print(f"| {name} | {len(items)} | {each} | {counts['bytes down']:,} |")


if __name__ == "__main__":
    main()
