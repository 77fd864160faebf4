"""Describing, verifying and packing a store."""

import functools
import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from nfgrid.errors import InputError, StoreError
from nfgrid.files.atomic import atomic_file, writing_to
from nfgrid.files.locations import public_name, writable_path
from nfgrid.store import codec, metadata
from nfgrid.store.reading import Store, StoredArray, open_store

if TYPE_CHECKING:
    from nfgrid.host.executor import Executor

_FAULTS_SHOWN = 10


def _opened(store: Store | str | Path) -> Store:
    return store if isinstance(store, Store) else open_store(store)


def describe(store: Store | str | Path) -> str:
    """Plain text on what a store holds and where it came from. No chunk is read."""
    from dask.utils import format_bytes

    store = _opened(store)
    provenance = store.provenance
    lines = [
        f"{store.source.name}: {store.kind} store, format {store.attributes['format_version']}",
        f"fingerprint: {provenance.fingerprint}",
        "written with: " + ", ".join(f"{name} {v}" for name, v in store.versions.items()),
    ]
    for group in store.groups:
        heading = group
        if store.reader(group).arrays:
            heading += f": {store.points(group):,} points in {store.chunk_count(group):,} chunks"
        lines += ["", heading]
        for name, stored in store.arrays(group).items():
            array = stored.array
            dims = ", ".join(f"{d}: {n}" for d, n in zip(array.dims, array.shape, strict=True))
            size = math.prod(array.shape) * codec.numpy_dtype(array.dtype).itemsize
            units = store.nodes[stored.path]["attributes"].get("units", "1")
            lines.append(
                f"  {name:<14} {array.dtype:<8}"
                f"{'' if array.dtype == 'string' else format_bytes(size):>11}  ({dims})"
                + ("" if units == "1" else f"  [{units}]")
            )
    lines += ["", "recipe"]
    lines += [f"  {key}: {metadata.dumps(v).decode()}" for key, v in provenance.recipe.items()]
    lines += ["", "citations", *(f"  {citation}" for citation in provenance.citations)]
    # A stranger's text must not reach the terminal as control codes.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def _faults(arrays: Sequence[StoredArray], index: int) -> list[str]:
    faults = []
    for stored in arrays:
        if index < stored.array.chunk_count:
            try:
                stored.checked(index)
            except StoreError as error:
                faults.append(str(error))
    return faults


def verify(store: Store | str | Path, executor: "Executor | None" = None) -> int:
    """Check every chunk and return how many there are, or raise StoreError naming the bad ones."""
    store = _opened(store)
    arrays = [stored for group in store.groups for stored in store.arrays(group).values()]
    counts = [stored.array.chunk_count for stored in arrays]
    # As in a solve, task i takes chunk i, so the worker that fetches it now has it later.
    check, places = functools.partial(_faults, arrays), range(max(counts, default=0))
    found = executor.map([("verify", check)], places) if executor else map(check, places)
    if faults := [fault for row in found for fault in row]:
        more = len(faults) - _FAULTS_SHOWN
        tail = [f"{more} more chunks are damaged."] if more > 0 else []
        raise StoreError("\n".join(faults[:_FAULTS_SHOWN] + tail))
    return sum(counts)


def pack(source: Store | str | Path, zip_path: str | Path, *, overwrite: bool = False) -> Path:
    """Copy a store into one zip file, at a path or URL, checking each chunk on the way."""
    store, target = _opened(source), writable_path(zip_path)
    with writing_to(target):
        if target.is_dir() or (target.exists() and not overwrite):
            raise InputError(
                f"{public_name(target)} already exists. Remove it, or choose another name."
            )
    with atomic_file(target) as file, zipfile.ZipFile(file, "w") as archive:
        _fill(archive, store)
    return target


def _fill(archive: zipfile.ZipFile, store: Store) -> None:
    def add(key: str, data: bytes) -> None:
        # With ZipInfo's fixed date, one store always packs to the same bytes.
        entry = zipfile.ZipInfo(key)
        entry.external_attr = 0o100644 << 16
        archive.writestr(entry, data)

    def root(data: bytes) -> bytes:
        metadata.parse_root(data, store.source.name)
        return data

    add(metadata.ROOT, store.source.load(metadata.ROOT, root) or b"")
    for path, node in store.nodes.items():
        add(f"{path}/{metadata.ROOT}", metadata.dumps(node))
    for group in store.groups:
        arrays = store.arrays(group).values()
        # In the order of reading, so that a remote reader's ranges are contiguous.
        for index in range(max((stored.array.chunk_count for stored in arrays), default=0)):
            for stored in arrays:
                if index < stored.array.chunk_count:
                    add(stored.array.chunk_key(stored.path, index), stored.checked(index, False)[0])
