"""Counts for one chunk of a CH₄-sized product H·x, and a model of 8 GPUs and 1,000 workers.

    python benchmarks/methane_model.py

The basis and the sparse grid are those of nine coordinates, with no symmetry. The fields are
constant, since no count depends on them. The rates below are assumptions, and no GPU is used.
"""

import math
import sys
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np

from nfgrid.basis.polyad import Basis, Polyad
from nfgrid.basis.quadrature import Rule
from nfgrid.kernels import fusion
from nfgrid.operators.operator import Operator, weigh_chunk
from nfgrid.operators.tree import Tree
from nfgrid.runtime.local import LocalExecutor

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from traffic import traffic

PMAX, STATES, CHUNK, D = 8, 32, 1000, 9
FLOPS, MEMORY, LINK, KERNEL = 2e12, 0.7e12, 10e9, 5e-6
"""Of a GPU: 64-bit operations, bytes of its memory and bytes from the host a second; s a kernel."""
TASK, TRANSFER = 1.7e-3, 2.8e-9 + 5.3e-9
"""From step_costs.py: seconds for the scheduler a task, and for a byte to go out and come back."""
READ = 0.5e9
"""Bytes a second at which one thread reads and checks a store."""


def weighed(grid, device, start):
    node, weight = grid.points(start, start + CHUNK)
    found = {"kinetic": np.ones((len(node), D, D)), "drift": np.ones((len(node), D))}
    rest = grid.coordinates(node), found, weight, np.ones(D), device
    return weigh_chunk(Tree(node, grid.order), weight, *rest)


def main():
    basis = Basis(("hermite",) * D, Polyad((2,) * 4 + (1,) * 5, PMAX, (0,) * D), None)
    grid = Rule("smolyak", 2, 0)(basis)
    vectors = np.random.default_rng(0).normal(size=(basis.polyad.size, STATES))
    starts = [grid.size * k // 4 for k in (1, 2, 3)]
    fusion.free_memory = lambda _: 3e9  # the CPU device reports no limit
    costs, compile_ = [], jax.stages.Lowered.compile
    jax.stages.Lowered.compile = lambda *given: costs.append(compile_(*given)) or costs[-1]

    def product(executor):
        source = (None, partial(weighed, grid, executor.device))
        tables = grid.tables(basis)
        return Operator(basis.polyad, tables, np.ones(D), starts, source, executor).apply(
            0, vectors
        )

    start = time.process_time()
    expected = product(LocalExecutor(1))
    core = (time.process_time() - start) / len(starts)
    gpu = LocalExecutor(1, "gpu", jax.devices("cpu"))
    np.testing.assert_allclose(product(gpu), expected, atol=1e-9 * abs(expected).max())
    with traffic() as counts:
        product(gpu)
    if counts["waits"] != len(starts):
        raise SystemExit("The chunks were cut for want of memory. Lower CHUNK.")
    cost, room = costs[-1].cost_analysis(), costs[-1].memory_analysis().temp_size_in_bytes
    flops, touched = cost["flops"], cost["bytes accessed"]
    up = (counts["bytes up"] - vectors.nbytes) / len(starts)
    kernels, chunks = counts["kernels"] / len(starts), -(-grid.size // CHUNK)
    print(f"{basis.polyad.size:,} functions, {grid.size:,} points, {chunks} chunks; {dict(counts)}")
    print(f"a chunk: {core:.3f} s of a core; {flops / 1e9:.2f} Gflop, {kernels:.0f} kernels")
    print(f"{touched / 1e9:.2f} GB touched, {room / 1e9:.2f} GB held, {up / 1e6:.1f} MB up")

    device, host = flops / FLOPS + touched / MEMORY + kernels * KERNEL, up / READ + up / LINK
    print(f"MODEL. a chunk: {device:.4f} s on a GPU, {host:.4f} s to load")
    for count in (1, 8):  # two tasks share a GPU
        seconds = math.ceil(chunks / count) * max(device, (device + host) / 2)
        print(f"{count} GPUs: {seconds:.2f} s")
    for count in (1, 32, 100, 1000):
        busy = min(count, chunks)
        work = (core + up / READ) * math.ceil(chunks / count)
        rest = (chunks + busy) * TASK, math.log2(2 * busy) * vectors.nbytes * TRANSFER
        print(f"{count} workers: {work:.2f} s, scheduler {rest[0]:.2f} s, vectors {rest[1]:.2f} s")


if __name__ == "__main__":
    main()
