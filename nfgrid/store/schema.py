"""The terms in which a store's contents are declared, and the checks that follow from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from types import EllipsisType
from typing import TypeVar

FORMAT_VERSION = 2

#: The only types that a store may hold. "string" is variable-length UTF-8.
DTYPES = ("bool", "int8", "int16", "int32", "int64", "float32", "float64", "string")


@dataclass(frozen=True)
class Variable:
    """One array. `name` may be a shell pattern. A dataset's own `units` attribute prevails."""

    name: str
    dims: tuple[str, ...]
    dtype: str
    units: str
    description: str
    required: bool = True

    @property
    def chunked(self) -> bool:
        """Whether it is written and read one chunk of points at a time."""
        return self.dims[:1] == ("point",)


@dataclass(frozen=True)
class Group:
    """One dataset. `name` may be a shell pattern; if required, at least one group must match."""

    name: str
    description: str
    variables: tuple[Variable, ...]
    required: bool = True


@dataclass(frozen=True)
class Provenance:
    """Where a store came from: the resolved recipe, a hash of the inputs, and what to cite."""

    recipe: dict
    fingerprint: str
    citations: list[str]


@dataclass(frozen=True)
class Array:
    """What a store's metadata says of one array."""

    dims: tuple[str, ...]
    dtype: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @property
    def chunked(self) -> bool:
        return self.dims[:1] == ("point",)

    @property
    def chunk_count(self) -> int:
        if 0 in self.shape:
            return 0
        return -(-self.shape[0] // self.chunks[0]) if self.chunked else 1

    def chunk_shape(self, index: int) -> tuple[int, ...]:
        """The shape of the data in a chunk; the last one may be short."""
        if not self.chunked:
            return self.shape
        return (min(self.chunks[0], self.shape[0] - index * self.chunks[0]), *self.shape[1:])

    def rows(self, index: int) -> slice | EllipsisType:
        """The part of the array that a chunk holds."""
        return slice(index * self.chunks[0], (index + 1) * self.chunks[0]) if self.chunked else ...

    def chunk_key(self, path: str, index: int) -> str:
        position = [str(index), *["0"] * (len(self.shape) - 1)] if self.shape else []
        return "/".join([path, "c", *position])


Entry = TypeVar("Entry", Group, Variable)


def find(entries: Iterable[Entry], name: str) -> Entry | None:
    """The first entry whose name or pattern matches."""
    return next((entry for entry in entries if fnmatchcase(name, entry.name)), None)


def validate(schema: tuple[Group, ...], groups: Mapping[str, Mapping[str, Array]]) -> None:
    """Raise ValueError where `groups` depart from `schema`.

    Entries that the schema does not know pass, so that a later release may add optional ones.
    """
    for group in schema:
        if group.required and not any(fnmatchcase(name, group.name) for name in groups):
            raise ValueError(f"the group {group.name} is missing")
    for name, arrays in groups.items():
        _check_sizes(name, arrays)
        if declared := find(schema, name):
            _check_variables(name, declared, arrays)


def _check_variables(path: str, group: Group, arrays: Mapping[str, Array]) -> None:
    for variable in group.variables:
        if variable.required and not any(fnmatchcase(name, variable.name) for name in arrays):
            raise ValueError(f"the variable {path}/{variable.name} is missing")
    for name, array in arrays.items():
        wanted = find(group.variables, name)
        if wanted and (array.dims, array.dtype) != (wanted.dims, wanted.dtype):
            raise ValueError(
                f"{path}/{name} is {array.dtype} {array.dims}, not {wanted.dtype} {wanted.dims}"
            )


def _check_sizes(path: str, arrays: Mapping[str, Array]) -> None:
    sizes: dict[str, int] = {}
    for name, array in arrays.items():
        for dim, size in zip(array.dims, array.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                raise ValueError(f"{path}/{name} has {size} along {dim}, and not {sizes[dim]}")
    if len({array.chunks[0] for array in arrays.values() if array.chunked}) > 1:
        raise ValueError(f"the variables of {path} are not chunked alike")
