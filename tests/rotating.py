"""Small rotating molecules that several test files share."""

import pandas as pd

import nfgrid
from nfgrid.store.reading import open_store

MODELS = """
import numpy as np

def lengths(x, a, b):
    return np.linalg.norm(x[:, a] - x[:, b], axis=1)

def morse(x):
    return 40000 * (1 - np.exp(-1.9 * (lengths(x, 0, 1) - 1.27))) ** 2

def straight(x):
    r, s = lengths(x, 0, 1), lengths(x, 0, 2)
    cosine = ((x[:, 1] - x[:, 0]) * (x[:, 2] - x[:, 0])).sum(axis=1) / (r * s)
    return 4e5 * ((r - 1.16) ** 2 + (s - 1.16) ** 2) + 4e4 * (1 + cosine)

def chain(x):
    bonds = np.diff(x, axis=1)
    r = np.linalg.norm(bonds, axis=2)
    cosines = (bonds[:, 1:] * bonds[:, :-1]).sum(axis=2) / (r[:, 1:] * r[:, :-1])
    return 2e5 * ((r - 1.1) ** 2).sum(axis=1) + 2e4 * (1 - cosines).sum(axis=1)

def methyl(x):
    return 2e6 * sum((lengths(x, 2, k) - 2.4) ** 3 for k in (3, 4, 5)) / 100 + 1000

def twisting(x):
    axis = (x[:, 1] - x[:, 0]) / lengths(x, 0, 1)[:, None]
    u, v = np.cross(x[:, 2] - x[:, 0], axis), np.cross(x[:, 3] - x[:, 1], axis)
    cosine = (u * v).sum(axis=1) / np.linalg.norm(u, axis=1) / np.linalg.norm(v, axis=1)
    return 150 * (1 + cosine)

def charges(*values):
    return lambda x: np.array(values) @ x

polar, ion, oxide = charges(0.2, -0.2), charges(0.7, 0.3), charges(0.7, -0.35, -0.35)
peroxide = charges(-0.4, -0.4, 0.4, 0.4)
"""

H2S = ("train.steps=0", "solve.pmax=14", "basis.polyad=[2,2,1]", "rotation.below=2800")


def run(folder, source, *overrides):
    """A shipped recipe's name, a store, or the text of a recipe that may name models.py."""
    if "\n" in str(source):
        folder.mkdir(exist_ok=True)
        (folder / "models.py").write_text(MODELS)
        (folder / "recipe.toml").write_text(source)
        source = folder / "recipe.toml"
    return nfgrid.run(source, folder / "run", overrides=overrides, report=False)


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv")


def stored(folder, group):
    return open_store(folder / "results.zarr").tree()[group].to_dataset().to_dataframe()


def strengths(folder):
    """The lines, with S in D² and the J of both levels."""
    lines, j = stored(folder, "lines"), stored(folder, "states")["J"].to_numpy()
    lines = lines.assign(upper_j=j[lines["upper"] - 1], lower_j=j[lines["lower"] - 1])
    rate = 3.1361887e-7 * lines["wavenumber"] ** 3 / (2 * lines["upper_j"] + 1)
    return lines.assign(strength=lines["einstein_a"] / rate)
