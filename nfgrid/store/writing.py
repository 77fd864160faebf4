"""Writing a store: at once, or chunk by chunk from workers, resuming after any interruption."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
import xarray as xr

from nfgrid.errors import RunError
from nfgrid.files.atomic import atomic_file, make_folder, remove, replace_folder, writing_to
from nfgrid.files.locations import MARKER, PARTIAL, is_remote, public_name, writable_path
from nfgrid.store import codec, metadata
from nfgrid.store.contents import KINDS
from nfgrid.store.schema import FORMAT_VERSION, Array, Provenance, Variable, find, validate

__all__ = ["ChunkedWriter", "Layout", "Provenance", "Sink", "write_store"]


@dataclass(frozen=True)
class Layout:
    """How a group's points are cut into chunks. The last chunk may be short.

    `sizes` gives the other dimensions, where the group's dataset does not. `optional` names the
    optional variables that the chunks hold.
    """

    points: int
    chunk: int
    sizes: Mapping[str, int] = dataclasses.field(default_factory=dict)
    optional: tuple[str, ...] = ()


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
        self._kind, self._provenance = kind, provenance
        self._groups: dict[str, dict[str, Array]] = {}
        self._streamed: dict[str, dict[str, Array]] = {}
        self._nodes: dict[str, metadata.Document] = {}
        self._values: dict[str, Any] = {}
        chunked = chunked or {}
        for name in dict.fromkeys([*groups, *chunked]):
            self._declare_group(name, groups.get(name, xr.Dataset()), chunked.get(name))
        validate(KINDS[kind], self._groups)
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
            f"{group}/{name}": self._complete(f"{group}/{name}", array)
            for group, arrays in self._groups.items()
            for name, array in arrays.items()
        }
        for path, node in self._nodes.items():
            _write(self._folder, f"{path}/{metadata.ROOT}", metadata.dumps(node))
        root = metadata.root_document(self._kind, self._provenance, self._nodes, checksums)
        _write(self._folder, metadata.ROOT, metadata.dumps(root))
        with writing_to(self.path):
            if not is_remote(self.path):
                replace_folder(self._folder, self.path)
            remove(self.path / MARKER)
        return self.path

    def _declare_group(self, group: str, dataset: xr.Dataset, layout: Layout | None) -> None:
        metadata.check_name(group)
        declared = find(KINDS[self._kind], group)
        if declared is None:
            raise ValueError(f"the schema of a {self._kind} store has no group {group}")
        for parent in Path(group).parents[:-1]:
            self._nodes.setdefault(parent.as_posix(), metadata.group_document({}))
        self._nodes[group] = metadata.group_document(dataset.attrs)
        self._groups[group] = {}
        for name, data in dataset.variables.items():
            variable = find(declared.variables, str(name))
            if variable is None:
                raise ValueError(f"the schema has no variable {group}/{name}")
            if set(data.dims) == set(variable.dims):
                data = data.transpose(*variable.dims)
            chunks = metadata.chunk_shape(
                data.shape, _chunk(layout) if layout and variable.chunked else None
            )
            array = Array(tuple(map(str, data.dims)), variable.dtype, data.shape, chunks)
            self._declare(group, str(name), variable, array, data.attrs)
            self._values[f"{group}/{name}"] = data.values
        if layout:
            self._streamed[group] = {}
            sizes = {str(dim): size for dim, size in dataset.sizes.items()}
            sizes.update(layout.sizes, point=layout.points)
            for variable in declared.variables:
                wanted = variable.required or variable.name in layout.optional
                if variable.chunked and wanted and variable.name not in dataset.variables:
                    # The second index of a square matrix has the size of the first.
                    dims = [d if d in sizes else d.removesuffix("_2") for d in variable.dims]
                    shape = tuple(int(sizes[dim]) for dim in dims)
                    chunks = metadata.chunk_shape(shape, _chunk(layout))
                    array = Array(variable.dims, variable.dtype, shape, chunks)
                    self._declare(group, variable.name, variable, array, {})
                    self._streamed[group][variable.name] = array

    def _declare(
        self, group: str, name: str, variable: Variable, array: Array, own: Mapping[Any, Any]
    ) -> None:
        metadata.check_name(name)
        units = {"units": variable.units} if variable.units else {}
        attributes = {"long_name": variable.description, **units, **own}
        self._groups[group][name] = array
        self._nodes[f"{group}/{name}"] = metadata.array_document(array, attributes)

    def _resume_or_start(self) -> None:
        shapes = {
            path: {key: value for key, value in node.items() if key != "attributes"}
            for path, node in self._nodes.items()
        }
        plan = metadata.digest([FORMAT_VERSION, self._kind, self._provenance.fingerprint, shapes])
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
        system = folder.fs if is_remote(folder) else fsspec.filesystem("file")
        base, size = folder.path if is_remote(folder) else folder, codec.encoded_size(array)
        files = [f"{base}/{array.chunk_key(path, index)}" for index in range(array.chunk_count)]
        with writing_to(folder):
            if not (folder / path).exists():
                return [b""] * len(files)
            ends = system.cat_ranges(files, size - codec.CHECKSUM, size + 1, on_error="return")
        return [
            end if isinstance(end, bytes) and len(end) == codec.CHECKSUM else b"" for end in ends
        ]

    def _complete(self, path: str, array: Array) -> str:
        """Write an array if it was given whole, and return its chunks' checksums in a row."""
        if (values := self._values.get(path)) is None:
            checksums = self._checksums(path, array)
            if b"" in checksums:
                key = array.chunk_key(path, checksums.index(b""))
                raise RunError(
                    f"{public_name(self._folder)} lacks the chunk {key}. "
                    "Repeat the same command to resume."
                )
            return b"".join(checksums).hex()
        checksums = []
        for index in range(array.chunk_count):
            data = codec.encode(array, path, index, values[array.rows(index)])
            _write(self._folder, array.chunk_key(path, index), data)
            checksums.append(data[-codec.CHECKSUM :])
        return b"".join(checksums).hex()


def _chunk(layout: Layout) -> int:
    return int(min(layout.chunk, layout.points))


def write_store(
    path: str | Path, kind: str, groups: Mapping[str, xr.Dataset], provenance: Provenance
) -> Path:
    """Write a whole store to a path or URL. On a disk, an older one stays until it is complete."""
    return ChunkedWriter(path, kind, groups, provenance).finish()
