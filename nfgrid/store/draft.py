"""A store as xarray and zarr write it in memory, held to the schema.

It has everything but the chunks that workers stream. Its files then go out one by one, each whole
or not at all, which zarr's own stores do not promise.
"""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec
from zarr.storage import MemoryStore

from nfgrid.store import codec, metadata
from nfgrid.store.contents import KINDS
from nfgrid.store.schema import Array, Provenance, Variable, find


@dataclass(frozen=True)
class Layout:
    """How a group's points are cut into chunks. The last chunk may be short.

    `sizes` gives the other dimensions, where the group's dataset does not. `optional` names the
    optional variables that the chunks hold.
    """

    points: int
    chunk: int
    sizes: Mapping[str, int] = field(default_factory=dict)
    optional: tuple[str, ...] = ()

    def chunks(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return metadata.chunk_shape(shape, int(min(self.chunk, self.points)))


class Draft:
    """`groups` describes every array added so far, and `streamed` those that have no values yet."""

    def __init__(self, kind: str) -> None:
        self.groups: dict[str, dict[str, Array]] = {}
        self.streamed: dict[str, dict[str, Array]] = {}
        self._kind = kind
        self._files: dict[str, Any] = {}
        self._store = MemoryStore(self._files)

    def add(self, group: str, dataset: xr.Dataset, layout: Layout | None = None) -> None:
        """Writes a group. A `layout` declares the variables along `point` that it lacks."""
        metadata.check_name(group)
        declared = find(KINDS[self._kind], group)
        if declared is None:
            raise ValueError(f"the schema of a {self._kind} store has no group {group}")
        arrays = self.groups[group] = {}
        variables, encoding = {}, {}
        for name, data in ((str(name), data) for name, data in dataset.variables.items()):
            metadata.check_name(name)
            variable = find(declared.variables, name)
            if variable is None:
                raise ValueError(f"the schema has no variable {group}/{name}")
            if set(data.dims) == set(variable.dims):
                data = data.transpose(*variable.dims)
            cut = layout.chunks if layout and variable.chunked else metadata.chunk_shape
            dims, chunks = tuple(map(str, data.dims)), cut(data.shape)
            arrays[name] = Array(dims, variable.dtype, data.shape, chunks)
            values = codec.stored_values(data.values, variable.dtype, f"{group}/{name}")
            variables[name] = (dims, values, _attributes(variable, data.attrs))
            encoding[name] = {
                "chunks": chunks,
                "compressors": [Crc32cCodec()],
                "_FillValue": None,
                "fill_value": codec.document(arrays[name])["fill_value"],
            }
        xr.Dataset(variables, attrs=_plain(dataset.attrs)).to_zarr(
            self._store,  # type: ignore[arg-type]
            group=group,
            mode="a",
            encoding=encoding,
            consolidated=False,
            zarr_format=3,
            write_empty_chunks=True,
        )
        if layout:
            sizes = {str(dim): size for dim, size in dataset.sizes.items()}
            sizes.update(layout.sizes, point=layout.points)
            self.streamed[group] = {
                v.name: self._declare(f"{group}/{v.name}", v, sizes, layout)
                for v in declared.variables
                if v.chunked and (v.required or v.name in layout.optional) and v.name not in arrays
            }
            arrays.update(self.streamed[group])

    def _declare(
        self, path: str, variable: Variable, sizes: Mapping[str, int], layout: Layout
    ) -> Array:
        # The second index of a square matrix has the size of the first.
        shape = tuple(int(sizes[d if d in sizes else d.removesuffix("_2")]) for d in variable.dims)
        array = Array(variable.dims, variable.dtype, shape, layout.chunks(shape))
        codec.create(self._store, path, array, _attributes(variable, {}))
        return array

    def files(self, provenance: Provenance, streamed: Mapping[str, str]) -> dict[str, bytes]:
        """Each file's content, given the checksums of the streamed arrays' chunks."""
        checksums = dict(streamed)
        for group, arrays in self.groups.items():
            for name, array in arrays.items():
                if (path := f"{group}/{name}") not in streamed:
                    keys = (array.chunk_key(path, index) for index in range(array.chunk_count))
                    ends = (self._files[key][-codec.CHECKSUM :].to_bytes() for key in keys)
                    checksums[path] = b"".join(ends).hex()
        attributes = metadata.root_attributes(self._kind, provenance, checksums)
        zarr.open_group(self._store, zarr_format=3).update_attributes(attributes)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(self._store, zarr_format=3)
        files = {key: content.to_bytes() for key, content in self._files.items()}
        root = json.loads(files[metadata.ROOT])
        metadata.parse_groups(root)  # so that no version of the libraries writes what we refuse
        root["attributes"]["metadata_checksum"] = metadata.digest(root)
        return files | {metadata.ROOT: metadata.dumps(root)}


def _plain(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return json.loads(metadata.dumps(dict(attributes)))


def _attributes(variable: Variable, own: Mapping[Any, Any]) -> dict[str, Any]:
    units = {"units": variable.units} if variable.units else {}
    return _plain({"long_name": variable.description, **units, **own})
