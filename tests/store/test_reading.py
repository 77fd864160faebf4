import contextlib
import functools
import http.server
import json
import pickle
import shutil
import threading
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from store_samples import write_grid

from nfgrid.errors import InputError, StoreError
from nfgrid.files.locations import is_store
from nfgrid.runtime.local import LocalExecutor
from nfgrid.store import metadata
from nfgrid.store.reading import open_store
from nfgrid.store.tools import describe, pack, verify


class Plain(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class Ranges(Plain):
    def do_GET(self):
        if "Range" not in self.headers:
            super().do_GET()
            return
        start, end = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        data = Path(self.translate_path(self.path)).read_bytes()[start : end + 1]
        self.send_response(206)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)


@contextlib.contextmanager
def serve(folder, handler=Plain):
    handler = functools.partial(handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.fixture
def path(tmp_path):
    write_grid(tmp_path / "grid.zarr")
    return tmp_path / "grid.zarr"


def flip(file, position, bit=0):
    data = bytearray(file.read_bytes())
    data[position] ^= 1 << bit
    file.write_bytes(data)


def rewrite_root(path, change):
    root = json.loads((path / "zarr.json").read_bytes())
    del root["attributes"]["metadata_checksum"]
    change(root)
    root["attributes"]["metadata_checksum"] = metadata.digest(root)
    (path / "zarr.json").write_text(json.dumps(root))


def test_a_store_reads_alike_from_everywhere(path, tmp_path):
    expected = xr.open_zarr(path, group="grid").load()
    packed = pack(path, tmp_path / "packed.zip")
    by_hand = shutil.make_archive(tmp_path / "by hand", "zip", tmp_path, "grid.zarr")
    fsspec.filesystem("memory").put(str(path), f"/{tmp_path.name}", recursive=True)
    for folder in (path, *path.rglob("*/")):
        folder.chmod(0o555)
    with serve(tmp_path) as plain, serve(tmp_path, Ranges) as ranges:
        local = [path, packed, by_hand, path.as_uri(), f"memory://{tmp_path.name}"]
        remote = [f"{plain}/grid.zarr/", f"{plain}/packed.zip", f"{ranges}/packed.zip?key=1"]
        for source in [*local, f"zip://::{packed.as_uri()}", *remote]:
            assert is_store(str(source))
            store = open_store(source, "grid")
            xr.testing.assert_identical(store.tree()["grid"].to_dataset(), expected)
            reader = pickle.loads(pickle.dumps(store.reader("grid")))
            np.testing.assert_array_equal(reader(2)["potential"], expected.potential[8:])
    with zarr.storage.ZipStore(packed) as archive:
        xr.testing.assert_identical(xr.open_zarr(archive, group="grid").load(), expected)


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (Path.unlink, "is missing"),
        (lambda file: file.write_bytes(file.read_bytes()[:-9]), "has 27 bytes"),
        (lambda file: flip(file, 5), "fails its checksum"),
        (lambda file: shutil.copy(file.with_name("0"), file), "belongs to another"),
    ],
)
def test_a_damaged_chunk_is_named_and_gives_no_numbers(path, tmp_path, damage, fault):
    damage(path / "grid/potential/c/1")
    store = open_store(path)
    with serve(tmp_path) as url:
        for use in (
            lambda: store.reader("grid")(1),
            lambda: store.tree()["grid"].potential.values,
            lambda: verify(store, LocalExecutor(2)),
            lambda: pack(store, tmp_path / "out.zip"),
            lambda: open_store(f"{url}/grid.zarr").reader("grid")(1),
        ):
            with pytest.raises(StoreError, match=f"grid/potential/c/1 {fault}"):
                use()
    assert list(tmp_path.iterdir()) == [path]


def test_a_damaged_zip_is_refused(path, tmp_path):
    packed = pack(path, tmp_path / "g.zip")
    flip(packed, packed.read_bytes().index((path / "grid/potential/c/1").read_bytes()))
    with pytest.raises(StoreError, match="grid/potential/c/1"):
        verify(packed)
    packed.write_bytes(packed.read_bytes()[:-100])
    with pytest.raises(StoreError, match=r"g\.zip"):
        open_store(packed)


@pytest.mark.parametrize("key", ["zarr.json", "grid/zarr.json", "grid/weight/zarr.json"])
def test_a_flipped_bit_in_metadata_is_caught(path, key):
    rng = np.random.default_rng(1)
    for position in rng.integers((path / key).stat().st_size, size=25):
        bit = int(rng.integers(5))  # Bit 5 is a letter's case, which a \u escape ignores.
        flip(path / key, position, bit)
        with pytest.raises(StoreError, match=key):
            open_store(path)
        flip(path / key, position, bit)


def test_a_newer_format_asks_for_an_upgrade(path):
    rewrite_root(path, lambda root: root["attributes"].update(format_version=3))
    with pytest.raises(StoreError, match=r"format version 3.*Upgrade"):
        open_store(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda nodes: nodes["grid/weight"]["codecs"].insert(1, {"name": "numcodecs.pickle"}),
        lambda nodes: nodes["grid/weight"].update(data_type="object"),
        lambda nodes: nodes.update({"../outside": nodes["grid"]}),
        lambda nodes: nodes.pop("grid/weight"),
    ],
)
def test_a_valid_checksum_does_not_admit_other_codecs_types_or_paths(path, change):
    rewrite_root(path, lambda root: change(root["consolidated_metadata"]["metadata"]))
    with pytest.raises(StoreError, match="breaks the schema"):
        open_store(path)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_foreign_zarr_store_is_refused(tmp_path, zarr_format):
    zarr.create_group(tmp_path / "other", zarr_format=zarr_format)
    assert is_store(str(tmp_path / "other"))
    with pytest.raises(StoreError, match=r"other is a zarr store.*one of nfgrid's"):
        open_store(tmp_path / "other")


def test_a_wrong_kind_or_path_is_named(path):
    with pytest.raises(StoreError, match="a flow store is needed"):
        open_store(path, "flow")
    with pytest.raises(StoreError, match=r"no store at .*absent"):
        open_store(path.with_name("absent"))


def test_recipes_are_not_taken_for_stores():
    assert not any(map(is_store, ["h2s", "mine.toml", __file__]))


def test_verify_counts_every_chunk_and_info_shows_the_provenance(path):
    chunks = [f for f in path.rglob("*") if f.is_file() and f.name != "zarr.json"]
    assert verify(path) == len(chunks)
    text = describe(open_store(path))
    assert "grid: 10 points in 3 chunks" in text
    assert "Å. Source (2024)" in text


def test_pack_overwrites_nothing(path, tmp_path):
    (tmp_path / "g.zip").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        pack(path, tmp_path / "g.zip")
    assert (tmp_path / "g.zip").read_text() == "mine"
