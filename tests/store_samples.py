"""Stores of random numbers, built from the schema so that they follow it as it grows."""

import numpy as np
import xarray as xr

from nfgrid.store.contents import KINDS
from nfgrid.store.writing import ChunkedWriter, Layout, Provenance

PROVENANCE = Provenance({"molecule": {"atoms": ["S", "H", "H"]}}, "abc", ["Å. Source (2024)"])


def sample(kind, points=10, optional=False):
    """A dataset for each group. Every dimension but `point` has size 3."""
    rng = np.random.default_rng(0)

    def values(variable):
        shape = [points if dim == "point" else 3 for dim in variable.dims]
        if variable.dtype == "string":
            return rng.choice(["", "Σ⁺", "(0 1 2)"], shape).astype(object)
        return np.asarray(rng.uniform(0, 99, shape)).astype(variable.dtype)

    return {
        group.name.replace("*", "a"): xr.Dataset(
            {
                v.name.replace("*", "a"): (v.dims, values(v))
                for v in group.variables
                if v.required or optional
            },
            attrs={"note": {"list": [1, 2.5, "é"]}},
        )
        for group in KINDS[kind]
        if group.required or optional
    }


def grid_writer(path, points=10, chunk=4, provenance=PROVENANCE):
    """A writer, the data that it should end up with, and a function that writes one chunk."""
    groups = sample("grid", points)
    streamed = [name for name, group in groups.items() if "point" in group.dims]
    small = {name: group.drop_dims("point", errors="ignore") for name, group in groups.items()}
    layouts = {name: Layout(points, chunk, dict(groups[name].sizes)) for name in streamed}
    writer = ChunkedWriter(path, "grid", small, provenance, layouts)

    def write(index):
        for name in streamed:
            part = groups[name].isel(point=slice(index * chunk, (index + 1) * chunk))
            writer.sink(name)(index, {k: v.values for k, v in part.items() if "point" in v.dims})

    return writer, groups, write


def write_grid(path, points=10, chunk=4):
    writer, groups, write = grid_writer(path, points, chunk)
    for index in writer.missing("grid"):
        write(index)
    writer.finish()
    return groups
