"""A grid store as another group gets it: copied, zipped, served, or damaged on the way."""

import json
import shutil

import pytest
import xarray as xr
from commands import SMALL, assert_same_levels, nfgrid, settings, together

from nfgrid.store.reading import open_store

pytestmark = together


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken / "grid.zarr", tmp_path / "copy.zarr")


@pytest.mark.parametrize(
    "form", ["{here}/copy.zarr", "{here}/a.zip", "{web}/copy.zarr", "{web}/a.zip"]
)
def test_a_copied_zipped_or_served_store_gives_the_same_levels(unbroken, copy, server, form):
    here = copy.parent
    nfgrid("pack", copy, here / "a.zip")
    for path in [copy, *copy.rglob("*")]:
        path.chmod(path.stat().st_mode & ~0o222)
    source = form.format(here=here, web=server)
    assert "grid store, format 2" in nfgrid("info", source).out
    assert "chunks are sound" in nfgrid("verify", source).out
    nfgrid("run", source, "--out", here / "out")
    assert_same_levels(here / "out", unbroken)
    assert (here / "out/levels.csv").read_text() == (unbroken / "levels.csv").read_text()


def refused(store, place, out):
    ended = nfgrid("run", store, "--out", out, status=2)
    assert place in ended.err
    assert not ended.out
    assert not list(out.glob("*.csv")) and not (out / "results.zarr").exists()


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:-9]), flip_a_bit],
    ids=["deleted", "truncated", "flipped"],
)
def test_a_damaged_chunk_is_named_and_gives_no_numbers(copy, server, tmp_path, damage):
    key = "grid/potential/c/2"
    damage(copy / key)
    refused(copy, key, tmp_path / "local")
    refused(f"{server}/copy.zarr", key, tmp_path / "served")
    assert key in nfgrid("verify", copy, status=2).err
    assert key in nfgrid("pack", copy, tmp_path / "a.zip", status=2).err
    assert not list(tmp_path.glob("a.zip*"))


def test_damage_to_any_array_is_noticed_even_if_the_levels_do_not_need_it(copy, tmp_path):
    store = open_store(copy)
    arrays = [array for group in store.groups for array in store.arrays(group).values()]
    keys = [
        a.array.chunk_key(a.path, a.array.chunk_count - 1) for a in arrays if a.array.chunk_count
    ]
    assert len(keys) > 40
    for number, key in enumerate(keys):
        sound = (copy / key).read_bytes()
        flip_a_bit(copy / key)
        refused(copy, key, tmp_path / str(number))
        (copy / key).write_bytes(sound)


def test_a_repeated_run_notices_damage_that_came_after_the_first(copy, tmp_path):
    nfgrid("run", copy, "--out", tmp_path / "out")
    flip_a_bit(copy / "grid/potential/c/0")
    ended = nfgrid("run", copy, "--out", tmp_path / "out", status=2)
    assert "grid/potential/c/0" in ended.err and not ended.out


def test_a_repeated_recipe_mends_its_own_store(unbroken, tmp_path):
    folder = shutil.copytree(unbroken, tmp_path / "run")
    flip_a_bit(folder / "grid.zarr/grid/potential/c/0")
    nfgrid("run", *SMALL, "--out", folder)
    nfgrid("verify", folder / "grid.zarr")


def test_a_newer_format_is_refused(copy, tmp_path):
    root = json.loads((copy / "zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    (copy / "zarr.json").write_text(json.dumps(root))
    refused(copy, str(copy), tmp_path / "out")
    assert "format version 3" in nfgrid("info", copy, status=2).err


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_another_programs_zarr_store_is_refused(tmp_path, zarr_format):
    store = tmp_path / "theirs.zarr"
    xr.Dataset({"a": ("x", [1.0])}).to_zarr(store, zarr_format=zarr_format, consolidated=False)
    refused(store, str(store), tmp_path / "out")


def test_a_store_refuses_a_basis_beyond_its_own(copy, tmp_path):
    ended = nfgrid("run", copy, *settings("solve.pmax=12"), "--out", tmp_path / "out", status=2)
    assert "up to P = 10" in ended.err
