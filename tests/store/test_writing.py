import dataclasses
import errno
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from store_samples import PROVENANCE, grid_writer, sample, write_grid

from nfgrid.errors import RunError, StoreError
from nfgrid.files import atomic
from nfgrid.store import tables
from nfgrid.store.contents import KINDS
from nfgrid.store.reading import open_store
from nfgrid.store.writing import write_store


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_plain_xarray_reads_what_was_written(tmp_path, kind):
    groups = sample(kind, optional=True)
    path = write_store(tmp_path / "s.zarr", kind, groups, PROVENANCE)
    store = open_store(path, kind)
    assert store.provenance == PROVENANCE
    for tree in (xr.open_datatree(path), store.tree()):
        assert tree.attrs["format_version"] == 2
        for name, group in groups.items():
            assert tree[name].attrs == group.attrs
            for key, variable in group.variables.items():
                assert tree[name][key].values.tolist() == variable.values.tolist()
                assert tree[name][key].dims == variable.dims
                assert tree[name][key].attrs["long_name"]


@settings(derandomize=True, max_examples=6, deadline=None, database=None)
@given(points=st.integers(1, 12), chunk=st.integers(1, 14))
def test_any_chunking_reads_back_alike_in_zarr_and_by_chunk(points, chunk):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "grid.zarr"
        expected = write_grid(path, points, chunk)["grid"]
        xr.testing.assert_equal(xr.open_zarr(path, group="grid", chunks=None), expected)
        store = open_store(path)
        chunks = [store.reader("grid")(index) for index in range(store.chunk_count("grid"))]
        assert (store.points("grid"), store.chunk_size("grid")) == (points, min(chunk, points))
        for name in chunks[0]:
            np.testing.assert_array_equal(np.concatenate([c[name] for c in chunks]), expected[name])
        xr.testing.assert_equal(store.dataset("grid"), expected.drop_dims("point"))


def test_an_interrupted_store_is_refused_and_resumes_with_its_sound_chunks(tmp_path):
    path, partial = tmp_path / "grid.zarr", tmp_path / "grid.zarr.partial"
    writer, _, write = grid_writer(path)
    write(0)
    write(2)
    with pytest.raises(RunError, match="lacks the chunk"):
        writer.finish()
    for name in (path, partial):
        with pytest.raises(StoreError, match="unfinished"):
            open_store(name)
    assert grid_writer(path)[0].missing("grid") == [1]
    chunk = partial / "grid/potential/c/2"
    chunk.write_bytes(bytes(chunk.stat().st_size))
    assert grid_writer(path)[0].missing("grid") == [1, 2]
    expected = write_grid(path)["grid"]
    xr.testing.assert_equal(open_store(path).tree()["grid"].to_dataset(), expected)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "change", [{"points": 11}, {"provenance": dataclasses.replace(PROVENANCE, fingerprint="new")}]
)
def test_chunks_of_other_inputs_are_never_reused(tmp_path, change):
    grid_writer(tmp_path / "g.zarr")[2](0)
    assert grid_writer(tmp_path / "g.zarr", **change)[0].missing("grid") == [0, 1, 2]


def test_a_full_disk_keeps_the_old_store_and_the_finished_chunks(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "grid.zarr"
    write_grid(path, points=5)
    write = grid_writer(path)[2]
    write(0)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full)
        with pytest.raises(RunError, match=r"disk is full.*same command"):
            write(1)
    assert open_store(path).points("grid") == 5
    assert grid_writer(path)[0].missing("grid") == [1, 2]


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_new_store_replaces_the_old_and_leaves_nothing_else(tmp_path, monkeypatch, can_swap):
    if not can_swap:
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    for points in (9, 3):
        write_grid(tmp_path / "g.zarr", points)
    assert open_store(tmp_path / "g.zarr").points("grid") == 3
    assert [path.name for path in tmp_path.iterdir()] == ["g.zarr"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda grid: grid.drop_vars("weight"), "grid/weight is missing"),
        (lambda grid: grid.assign(stray=grid.weight), "no variable grid/stray"),
        (lambda grid: grid.assign(weight=("other", [1.0])), "grid/weight is float64"),
        (lambda grid: grid.assign(node=grid.node.astype(int) + 2**16), "do not fit"),
    ],
)
def test_data_that_breaks_the_schema_is_not_written(tmp_path, spoil, message):
    groups = sample("grid")
    with pytest.raises(ValueError, match=message):
        write_store(tmp_path / "g", "grid", groups | {"grid": spoil(groups["grid"])}, PROVENANCE)
    assert not (tmp_path / "g").exists()


def test_the_manuals_tables_are_current():
    page = (Path(__file__).parents[2] / "docs/reference/stores.md").read_text(encoding="utf-8")
    assert page == tables.refreshed(page), "run: python -m nfgrid.store.tables"
