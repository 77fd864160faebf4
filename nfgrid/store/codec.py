"""A chunk's bytes: zarr's `bytes` or `vlen-utf8` codec, and then its `crc32c`.

Chunks bypass the zarr library, which reads a missing one as zeros and looks codecs up by the
names that a store gives. Here a store chooses nothing but a type from a fixed list.
"""

import math
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8

from nfgrid.store.schema import Array

_RESIDUE = 0x48674BC7
"""The CRC-32C of any bytes followed by their own. Testing for it saves copying a chunk."""


def codecs(dtype: str) -> list[dict[str, Any]]:
    """The `codecs` entry of an array's metadata."""
    if dtype == "string":
        return [{"name": "vlen-utf8", "configuration": {}}, {"name": "crc32c"}]
    return [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]


def numpy_dtype(dtype: str) -> np.dtype:
    return np.dtype(object) if dtype == "string" else np.dtype(dtype).newbyteorder("<")


def encoded_size(array: Array) -> int:
    """The bytes in each chunk of a numerical array."""
    return math.prod(array.chunks) * numpy_dtype(array.dtype).itemsize + 4


def _cast(values: np.ndarray, dtype: str, path: str) -> np.ndarray:
    if dtype == "string":
        return values.astype(str).astype(object)
    cast = values.astype(numpy_dtype(dtype), casting="same_kind", copy=False)
    if cast.dtype.kind == "i" and not np.array_equal(cast, values):
        raise ValueError(f"the values of {path} do not fit in {dtype}")
    return cast


def encode(array: Array, path: str, index: int, values: Any) -> bytes:
    """Chunk `index` of the array at `path`. A short last chunk is padded, as zarr requires."""
    values = _cast(np.asarray(values), array.dtype, path)
    if values.shape != array.chunk_shape(index):
        raise ValueError(
            f"chunk {index} of {path} has shape {values.shape}, not {array.chunk_shape(index)}"
        )
    if array.dtype == "string":
        payload = bytes(VLenUTF8().encode(values.ravel()))
    else:
        payload = values.tobytes().ljust(encoded_size(array) - 4, b"\0")
    return payload + google_crc32c.value(payload).to_bytes(4, "little")


def decode(array: Array, index: int, data: bytes) -> np.ndarray:
    """The values in a chunk. A ValueError says what is wrong with it."""
    if array.dtype != "string" and len(data) != encoded_size(array):
        raise ValueError(f"has {len(data)} bytes instead of {encoded_size(array)}")
    if len(data) <= 4 or google_crc32c.value(data) != _RESIDUE:
        raise ValueError("fails its checksum")
    shape = array.chunk_shape(index)
    if array.dtype == "string":
        if int.from_bytes(data[:4], "little") != math.prod(shape):
            raise ValueError("holds the wrong number of strings")
        return VLenUTF8().decode(data[:-4]).reshape(shape)
    return np.frombuffer(data, numpy_dtype(array.dtype), math.prod(shape)).reshape(shape).copy()
