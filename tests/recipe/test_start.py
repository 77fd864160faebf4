"""What a small run may not import, since imports are a third of its time."""

import os
import subprocess
import sys
from pathlib import Path

from commands import settings

SO2 = Path(__file__).parents[2] / "benchmarks" / "yardstick" / "recipes" / "so2.toml"


def test_a_second_run_imports_no_jax_and_gives_the_same_levels(tmp_path):
    small = settings("solve.states=3", "solve.pmax=6", "train.steps=2")
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "nfgrid.recipe",
        SO2,
        "--no-report",
        *small,
    ]
    environment = {**os.environ, "NFGRID_CACHE": str(tmp_path / "cache")}
    imported = {}
    for name in ("cold", "warm"):
        words = [*command, "--out", tmp_path / name]
        done = subprocess.run(words, capture_output=True, text=True, env=environment, check=True)
        imported[name] = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "jaxlib" in imported["cold"]
    heavy = {"jaxlib", "optax", "distributed", "matplotlib", "scipy.stats", "scipy.interpolate"}
    assert not imported["warm"] & {*heavy, "scipy.signal", "scipy.integrate"}
    assert len({(tmp_path / name / "levels.csv").read_text() for name in imported}) == 1
