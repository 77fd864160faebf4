"""Arrays to bytes and back, by zarr, with the checks that zarr lacks.

zarr works on a dictionary of files here, and never on the store itself. Given that, it would read
a missing chunk as zeros and load whichever codecs the store names.
"""

import functools
import json
import math
from typing import Any

import numpy as np
import zarr
from zarr.buffer.cpu import Buffer
from zarr.codecs import Crc32cCodec
from zarr.storage import MemoryStore, StorePath

from nfgrid.store.schema import Array

#: The bytes of CRC-32C that end each chunk.
CHECKSUM = 4


def numpy_dtype(dtype: str) -> np.dtype:
    """The NumPy type in which a store's type is handed out."""
    return np.dtype(object if dtype == "string" else dtype)


def encoded_size(array: Array) -> int:
    """The bytes in each chunk of a numerical array."""
    return math.prod(array.chunks) * numpy_dtype(array.dtype).itemsize + CHECKSUM


def create(store: MemoryStore, path: str, array: Array, attributes: Any = None) -> Any:
    """An empty zarr array whose chunks are raw values with a checksum."""
    return zarr.create_array(
        store,
        name=path,
        shape=array.shape,
        dtype=str if array.dtype == "string" else array.dtype,
        chunks=array.chunks,
        compressors=[Crc32cCodec()],
        dimension_names=array.dims,
        attributes=attributes,
        zarr_format=3,
    )


@functools.lru_cache(maxsize=1024)
def _metadata(array: Array) -> Any:
    return create(MemoryStore(), "", array).metadata


@functools.cache
def _template(dtype: str) -> str:
    return json.dumps(_metadata(Array(("x",), dtype, (1,), (1,))).to_dict())


def document(array: Array) -> dict[str, Any]:
    """The zarr.json of an array without attributes. zarr is asked once for each type."""
    found = json.loads(_template(array.dtype))
    found["chunk_grid"]["configuration"]["chunk_shape"] = list(array.chunks)
    del found["dimension_names"]
    names = {"dimension_names": list(array.dims)} if array.dims else {}
    return found | {"shape": list(array.shape)} | names


def _over(files: dict[str, Any], array: Array) -> zarr.Array:
    place: Any = StorePath(MemoryStore(files), "array")
    return zarr.Array(zarr.AsyncArray(_metadata(array), place, {"write_empty_chunks": True}))


def stored_values(values: Any, dtype: str, path: str) -> np.ndarray:
    """The values in a store's type. Those that zarr would wrap or round are refused."""
    values = np.asarray(values)
    if dtype == "string":
        return values.astype(str).astype(np.dtypes.StringDType())
    cast = values.astype(dtype, casting="same_kind", copy=False)
    if cast.dtype.kind == "i" and not np.array_equal(cast, values):
        raise ValueError(f"the values of {path} do not fit in {dtype}")
    return cast


def encode(array: Array, path: str, index: int, values: Any) -> bytes:
    """Chunk `index` of the array at `path`. Values that zarr would broadcast are refused."""
    cast = stored_values(values, array.dtype, path)
    if cast.shape != array.chunk_shape(index):
        raise ValueError(
            f"chunk {index} of {path} has shape {cast.shape}, not {array.chunk_shape(index)}"
        )
    files: dict[str, Any] = {}
    _over(files, array)[array.rows(index)] = cast
    return files[array.chunk_key("array", index)].to_bytes()


def decode(array: Array, index: int, data: bytes) -> np.ndarray:
    """The values in a chunk. A ValueError says what is wrong with it."""
    if array.dtype != "string" and len(data) != encoded_size(array):
        raise ValueError(f"has {len(data)} bytes instead of {encoded_size(array)}")
    # The decoder of strings makes room for as many as the first four bytes say.
    if array.dtype == "string" and int.from_bytes(data[:4], "little") != math.prod(array.chunks):
        raise ValueError("holds the wrong number of strings")
    files = {array.chunk_key("array", index): Buffer.from_bytes(data)}
    try:
        return np.asarray(_over(files, array)[array.rows(index)], numpy_dtype(array.dtype))
    except ValueError:
        raise ValueError("fails its checksum") from None
