"""Opening a store. Every byte is checked before it becomes a number."""

import json
import socket
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.errors import StoreError
from nfgrid.files.locations import MARKER, PARTIAL, is_url
from nfgrid.files.network import side_by_side
from nfgrid.store import codec, metadata
from nfgrid.store.schema import Array, Provenance
from nfgrid.store.sources import Source


@dataclass(frozen=True)
class StoredArray:
    """One array of an open store, with the checksum that each chunk was written with."""

    source: Source
    path: str
    array: Array
    checksums: str

    def checked(self, index: int, keep: bool = True) -> tuple[bytes, np.ndarray]:
        """A chunk's bytes and its values. A fetched chunk is kept, unless `keep` is false."""
        if not 0 <= index < self.array.chunk_count:
            raise IndexError(f"{self.path} has no chunk {index}")
        key = self.array.chunk_key(self.path, index)

        def parse(data: bytes) -> tuple[bytes, np.ndarray]:
            try:
                values = codec.decode(self.array, index, data)
                if data[-4:].hex() != self.checksums[8 * index : 8 * index + 8]:
                    raise ValueError("belongs to another place or another store")
            except ValueError as fault:
                raise metadata.damaged(self.source.name, f"the chunk {key}", str(fault)) from None
            return data, values

        if (found := self.source.load(key, parse, keep)) is not None:
            return found
        if self.source.read(metadata.ROOT) is None:
            raise StoreError(
                f"The store {self.source.name} cannot be found from {socket.gethostname()}. It "
                "must stay in place during a run, and every worker must see it at that address."
            )
        raise metadata.damaged(self.source.name, f"the chunk {key}", "is missing")

    def read(self, index: int = 0) -> np.ndarray:
        if 0 in self.array.shape:
            return np.empty(self.array.chunk_shape(index), codec.numpy_dtype(self.array.dtype))
        return self.checked(index)[1]

    def lazy(self) -> Any:
        """A dask array that checks each chunk as it reads it."""
        import dask.array

        array = self.array
        dtype = codec.numpy_dtype(array.dtype)
        if not (array.chunked and array.chunk_count):
            return self.read()
        lengths = tuple(array.chunk_shape(index)[0] for index in range(array.chunk_count))
        chunks = (lengths, *((size,) for size in array.shape[1:]))
        meta = np.empty((0,) * len(chunks), dtype)
        return dask.array.map_blocks(self._block, chunks=chunks, dtype=dtype, meta=meta)

    def _block(self, block_id: tuple[int, ...]) -> np.ndarray:
        return self.read(block_id[0])


@dataclass(frozen=True)
class Reader:
    """`reader(index)` is one chunk of points: each variable's checked values. Picklable.

    The `unused` variables are only checked, the first time that a process reads that chunk.
    """

    arrays: Mapping[str, StoredArray]
    unused: tuple[StoredArray, ...] = ()

    def __call__(self, index: int) -> dict[str, np.ndarray]:
        for array in self.unused:
            if (array.path, index) not in array.source.checked:
                array.checked(index, keep=False)
                array.source.checked.add((array.path, index))
        return {name: array.read(index) for name, array in self.arrays.items()}


class Store:
    """A store whose metadata has been checked. `open_store` makes one."""

    def __init__(self, source: Source, root: metadata.Document) -> None:
        attributes = dict(root["attributes"])
        checksums = attributes.pop("chunk_checksums")
        self.source = source
        self.attributes: dict[str, Any] = attributes
        self.kind: str = attributes["kind"]
        self.provenance = Provenance(
            dict(json.loads(attributes["recipe"])),
            str(attributes["fingerprint"]),
            [str(citation) for citation in attributes["citations"]],
        )
        self.versions: dict[str, str] = dict(attributes["versions"])
        self.nodes: dict[str, metadata.Document] = root["consolidated_metadata"]["metadata"]
        self._arrays = {
            group: {
                name: StoredArray(source, f"{group}/{name}", a, str(checksums[f"{group}/{name}"]))
                for name, a in arrays.items()
            }
            for group, arrays in metadata.parse_groups(root).items()
        }
        self.groups = tuple(self._arrays)

    def arrays(self, group: str) -> dict[str, StoredArray]:
        if group not in self._arrays:
            raise StoreError(
                f"The store {self.source.name} has no group {group}, only {', '.join(self.groups)}."
            )
        return self._arrays[group]

    def dataset(self, group: str) -> xr.Dataset:
        """A group in memory, without the variables that are chunked along `point`."""
        small = {name: a for name, a in self.arrays(group).items() if not a.array.chunked}
        return self._dataset(group, small)

    def points(self, group: str) -> int:
        return self._points(group).shape[0]

    def chunk_size(self, group: str) -> int:
        return self._points(group).chunks[0]

    def chunk_count(self, group: str) -> int:
        return self._points(group).chunk_count

    def reader(
        self, group: str, names: Collection[str] | None = None, check_rest: bool = False
    ) -> Reader:
        """Reads the variables along `point`: all of them, or those among `names`.

        With `check_rest`, damage to the others is noticed too, at the cost of one reading.
        """
        arrays = {name: a for name, a in self.arrays(group).items() if a.array.chunked}
        used = {name: a for name, a in arrays.items() if names is None or name in names}
        return Reader(used, tuple(a for n, a in arrays.items() if check_rest and n not in used))

    def tree(self) -> xr.DataTree:
        """The whole store, with the variables along `point` as dask arrays."""
        datasets = {group: self._dataset(group, self.arrays(group)) for group in self.groups}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=self.attributes), **datasets})

    def _points(self, group: str) -> Array:
        for stored in self.reader(group).arrays.values():
            return stored.array
        raise StoreError(f"The group {group} of {self.source.name} holds no points.")

    def _dataset(self, group: str, arrays: Mapping[str, StoredArray]) -> xr.Dataset:
        variables = {
            name: (stored.array.dims, stored.lazy(), self.nodes[stored.path]["attributes"])
            for name, stored in arrays.items()
        }
        return xr.Dataset(variables, attrs=self.nodes[group]["attributes"])


def open_store(source: str | Path, kind: str | None = None) -> Store:
    """Open a folder, a zip file or an fsspec URL, and check its metadata and its `kind`."""
    place = Source.at(source)
    unfinished = place.name.rstrip("/").endswith(PARTIAL)
    parse = partial(metadata.parse_root, source=place.name)
    root = None if unfinished else place.load(metadata.ROOT, parse)
    if root is None:
        raise _no_store(place, unfinished)
    try:
        store = Store(place, root)
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as fault:
        raise metadata.damaged(place.name, metadata.ROOT, f"breaks the schema ({fault})") from None
    if kind not in (None, store.kind):
        raise StoreError(
            f"{place.name} is a {store.kind} store, and a {kind} store is needed here, "
            f"such as runs/NAME/{kind}.zarr."
        )
    side_by_side(lambda entry: _check_copy(place, *entry), store.nodes.items(), place.remote)
    return store


def _check_copy(source: Source, path: str, node: metadata.Document) -> None:
    """Other programs may read a node's own document rather than the root's copy of it."""
    key = f"{path}/{metadata.ROOT}"

    def compare(data: bytes) -> bool:
        with suppress(ValueError, TypeError, RecursionError):
            if metadata.same_document(json.loads(data), node):
                return True
        raise metadata.damaged(source.name, key, "differs from its copy in the root")

    if not source.load(key, compare):
        raise metadata.damaged(source.name, key, "is missing")


def _no_store(source: Source, unfinished: bool) -> StoreError:
    name, path = source.name, Path(source.location)
    local = not is_url(source.location)
    if unfinished or (local and ((path / MARKER).exists() or Path(f"{path}{PARTIAL}").exists())):
        return StoreError(
            f"The store {name} is unfinished. Repeat the command that was writing it, "
            "which resumes where it stopped."
        )
    if local and not path.exists():
        return StoreError(f"There is no store at {name}. Check the path.")
    if source.read(".zgroup") or source.read(".zarray"):
        return StoreError(f"{name} is a zarr store in format 2, and not one of nfgrid's.")
    return StoreError(
        f"{name} has no {metadata.ROOT}: it is damaged, unfinished or not a store. "
        "A run's stores are the folders such as runs/NAME/grid.zarr."
    )
