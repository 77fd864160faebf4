"""Writing a store: at once, or chunk by chunk from workers, resuming after any interruption."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from nfgrid.errors import RunError
from nfgrid.files.atomic import atomic_file, make_folder, remove, replace_folder, writing_to
from nfgrid.files.locations import MARKER, PARTIAL, is_remote, public_name, writable_path
from nfgrid.files.network import retried, side_by_side
from nfgrid.store import codec, metadata
from nfgrid.store.contents import KINDS
from nfgrid.store.draft import Draft, Layout
from nfgrid.store.schema import FORMAT_VERSION, Array, Provenance, validate

__all__ = ["ChunkedWriter", "Layout", "Provenance", "Sink", "write_store"]


@dataclass(frozen=True)
class Sink:
    """Writes whole chunks of one group, from any process that can reach the folder."""

    folder: Path
    group: str
    arrays: Mapping[str, Array]

    def __call__(self, index: int, values: Mapping[str, Any]) -> None:
        if set(values) != set(self.arrays):
            raise ValueError(f"a chunk holds {sorted(self.arrays)}, not {sorted(values)}")
        for name, array in self.arrays.items():
            if not 0 <= index < array.chunk_count:
                raise IndexError(f"{self.group} has no chunk {index}")
            path = f"{self.group}/{name}"
            data = codec.encode(array, path, index, values[name])
            _write(self.folder, array.chunk_key(path, index), data)


def _write(folder: Path, key: str, data: bytes) -> None:
    with atomic_file(folder / key, scratch=folder / MARKER, sync=False) as file:
        file.write(data)


def _tail(start: int, file: Any) -> bytes:
    try:
        if is_remote(file):
            return retried(partial(file.fs.cat_file, file.path, start=start))
        with file.open("rb") as opened:
            opened.seek(start)
            return opened.read()
    except FileNotFoundError:
        return b""


class ChunkedWriter:
    """Builds a store under `PATH.partial`, and moves it to `path` when it is whole.

    Behind a URL nothing can be moved, so there the store is built in place, and it is the root's
    zarr.json, written last, that makes it whole. Chunks of an earlier attempt are kept if its
    fingerprint and layout were the same, so the fingerprint must cover all that they depend on.
    """

    def __init__(
        self,
        path: str | Path,
        kind: str,
        groups: Mapping[str, xr.Dataset],
        provenance: Provenance,
        chunked: Mapping[str, Layout] | None = None,
    ) -> None:
        self.path = self._folder = writable_path(path).absolute()
        if not is_remote(self.path):
            self._folder = self.path.with_name(self.path.name + PARTIAL)
        self._provenance = provenance
        self._draft = Draft(kind)
        chunked = chunked or {}
        for name in dict.fromkeys([*groups, *chunked]):
            self._draft.add(name, groups.get(name, xr.Dataset()), chunked.get(name))
        validate(KINDS[kind], self._draft.groups)
        self._streamed = self._draft.streamed
        with writing_to(self._folder):
            self._resume_or_start()

    def missing(self, group: str) -> list[int]:
        """The chunks still to compute: those that are absent, incomplete or damaged."""
        damaged = set()
        for name, array in self._streamed[group].items():
            path = f"{group}/{name}"
            for index, checksum in enumerate(self._checksums(path, array)):
                # What was uploaded arrived whole, and is not worth a download.
                if not (checksum and (is_remote(self.path) or self._sound(path, array, index))):
                    damaged.add(index)
        return sorted(damaged)

    def sink(self, group: str) -> Sink:
        """A picklable `sink(index, {name: array})`."""
        return Sink(self._folder, group, self._streamed[group])

    def finish(self) -> Path:
        """Add the small variables and the metadata, and replace whatever is at `path`."""
        checksums = {
            f"{group}/{name}": self._streamed_checksums(f"{group}/{name}", array)
            for group, arrays in self._streamed.items()
            for name, array in arrays.items()
        }
        files = self._draft.files(self._provenance, checksums)
        root = files.pop(metadata.ROOT)
        side_by_side(lambda key: _write(self._folder, key, files[key]), files, is_remote(self.path))
        _write(self._folder, metadata.ROOT, root)
        with writing_to(self.path):
            if not is_remote(self.path):
                replace_folder(self._folder, self.path)
            remove(self.path / MARKER)
        return self.path

    def _resume_or_start(self) -> None:
        shapes = repr(self._draft.groups)
        plan = metadata.digest([FORMAT_VERSION, self._provenance.fingerprint, shapes])
        marker = self._folder / MARKER / plan
        resumed = marker.exists()
        if self._folder.is_dir():
            remove(self._folder / metadata.ROOT)
            if resumed:
                return
            remove(marker.parent)  # no chunk of another plan may outlive it under a valid one
        remove(self._folder)
        make_folder(marker.parent)
        marker.write_bytes(b"")

    def _sound(self, path: str, array: Array, index: int) -> bool:
        try:
            codec.decode(array, index, (self._folder / array.chunk_key(path, index)).read_bytes())
        except (OSError, ValueError):
            return False
        return True

    def _checksums(self, path: str, array: Array) -> list[bytes]:
        """The checksum that ends each streamed chunk; empty if it is absent or of a wrong size."""
        folder: Any = self._folder
        size = codec.encoded_size(array)
        files = [folder / array.chunk_key(path, index) for index in range(array.chunk_count)]
        with writing_to(folder):
            if is_remote(folder) and not (folder / path).exists():
                return [b""] * len(files)
            ends = side_by_side(partial(_tail, size - codec.CHECKSUM), files, is_remote(folder))
        return [end if len(end) == codec.CHECKSUM else b"" for end in ends]

    def _streamed_checksums(self, path: str, array: Array) -> str:
        checksums = self._checksums(path, array)
        if b"" in checksums:
            key = array.chunk_key(path, checksums.index(b""))
            raise RunError(
                f"{public_name(self._folder)} lacks the chunk {key}. "
                "Repeat the same command to resume."
            )
        return b"".join(checksums).hex()


def write_store(
    path: str | Path, kind: str, groups: Mapping[str, xr.Dataset], provenance: Provenance
) -> Path:
    """Write a whole store to a path or URL. On a disk, an older one stays until it is complete."""
    return ChunkedWriter(path, kind, groups, provenance).finish()
