"""Runs that lose workers, or meet a limit, against the same run left alone.

    python benchmarks/deployment.py losses [--seed N]
    python benchmarks/deployment.py limits

`losses` kills and adds workers at random in every stage of a spectrum. `limits` raises each kind of
limit in steps; every run must finish or be refused. All servers are on the loopback address.
"""

import argparse
import collections
import os
import random
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import nfgrid
from nfgrid.host.progress import Bar
from nfgrid.store.reading import open_store

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from servers import Cluster

SPECTRUM = ["rotation.jmax=4", "rotation.below=3000", "grid.chunk=300"]


def difference(first, second):
    """The largest, for each energy and intensity in two runs' results."""
    stores = [open_store(folder / "results.zarr") for folder in (first, second)]
    for group in stores[0].groups:
        for name in {"energy", "einstein_a", "intensity"} & set(stores[0].arrays(group)):
            a, b = (np.sort(store.tree()[group][name].values, axis=None) for store in stores)
            gap, top = np.nanmax(abs(a - b)), np.nanmax(a)
            print(f"{group}/{name}: {a.size} values up to {top:.3g} differ by {gap:.0e}")


def losses(folder, seed):
    dice, advance, killed = random.Random(seed), Bar.advance, collections.Counter()

    def disturbed(bar, *arguments, **keywords):
        advance(bar, *arguments, **keywords)
        stage, alive = bar.title.split()[0], [w for w in cluster.workers if w.poll() is None]
        if bar.done and dice.random() < (0.03 if killed[stage] else 0.7) and killed[stage] < 4:
            for worker in (victims := dice.sample(alive, dice.randint(1, len(alive)))):
                worker.kill()
                worker.wait()
            killed[stage] += len(victims)
            print(f"{bar.title}: killed {len(victims)} of {len(alive)}", flush=True)
            for _ in range(dice.randint(2, 3) - len(alive) + len(victims)):
                cluster.add()

    options = {"overrides": SPECTRUM, "report": False}
    nfgrid.run("h2s_spectrum", folder / "calm", **options)
    with Cluster(folder, workers=2) as cluster:
        Bar.advance = disturbed
        nfgrid.run("h2s_spectrum", folder / "rough", client=cluster.address, **options)
    print(f"{killed.total()} workers were killed")
    difference(folder / "calm", folder / "rough")


def limits(folder):
    cases = [f"ulimit -v {size * 1000}" for size in (500, 1500, 1900, 2100, 2400, 4000)]
    cases += [f"ulimit -d {size * 1000}" for size in (300, 800, 900, 1000, 1300)]
    cases += [f"export SLURM_MEM_PER_NODE={size}" for size in (300, 600, 1000)]
    for number, case in enumerate([":", *cases]):
        command = f'{case}; exec "$0" -m nfgrid.recipe h2s --out {number} --set train.steps=5'
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        ended = subprocess.run(
            ["sh", "-c", f"{command} --set solve.pmax=20 --set flow.kind=coupling", sys.executable],
            cwd=folder,
            env=os.environ | {"NFGRID_CACHE": str(folder / f"cache{number}")},
            capture_output=True,
            text=True,
            timeout=600,
        )
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        verdict = {0: "fits", 2: "refused"}.get(ended.returncode, f"FAILS: {ended.stderr[-200:]}")
        print(f"{case}: {verdict}, {sum(after[:2]) - sum(before[:2]):.1f} s of CPU", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("losses", "limits"))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.what == "losses":
            losses(Path(scratch), arguments.seed)
        else:
            limits(Path(scratch))
