"""The zarr.json documents of a store: what they record, and the checks that they must pass."""

import functools
import hashlib
import importlib.metadata
import json
import re
from collections.abc import Mapping
from typing import Any

from nfgrid.errors import StoreError
from nfgrid.store import codec
from nfgrid.store.contents import KINDS
from nfgrid.store.schema import DTYPES, FORMAT_VERSION, Array, Provenance, validate

Document = dict[str, Any]

ROOT = "zarr.json"
_PACKAGES = ("nfgrid", "numpy", "scipy", "jax", "dask", "xarray", "zarr")
_NAME = re.compile(r"\w[\w.+=-]*(/\w[\w.+=-]*)*")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "__fspath__"):
        return str(value)
    raise TypeError(f"an attribute of type {type(value).__name__} cannot be stored as JSON")


def dumps(document: Any) -> bytes:
    return json.dumps(document, separators=(",", ":"), default=_plain).encode()


def digest(document: Any) -> str:
    """A hash of JSON data, whatever the order of its keys."""
    canonical = json.dumps(json.loads(dumps(document)), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def check_name(path: str) -> None:
    """Raise ValueError unless `path` is a plain relative path, which cannot leave the store."""
    if not _NAME.fullmatch(path):
        raise ValueError(f"{path!r} is not a valid name")


def same_document(node: Document, other: Document) -> bool:
    """Whether two nodes are equal, but for the empty entries that zarr may write or leave out."""
    empty = {"kind": "inline", "must_understand": False, "metadata": {}}
    defaults = {"storage_transformers": [], "consolidated_metadata": empty}
    return defaults | node == defaults | other


@functools.cache
def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions


def root_attributes(kind: str, provenance: Provenance, checksums: Mapping[str, str]) -> Document:
    """What marks a store as nfgrid's, where it came from, and each array's chunk checksums."""
    return {
        "format": "nfgrid",
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "citations": list(provenance.citations),
        "recipe": dumps(provenance.recipe).decode(),
        "versions": _versions(),
        "fingerprint": provenance.fingerprint,
        "chunk_checksums": dict(checksums),
    }


def parse_root(data: bytes, source: str) -> Document:
    """The root document, if it is ours, of a known version, and as it was written."""
    try:
        root = json.loads(data)
    except (ValueError, RecursionError):
        raise damaged(source, ROOT, "is not valid JSON") from None
    attributes = root.get("attributes") if isinstance(root, dict) else None
    if not isinstance(attributes, dict) or attributes.get("format") != "nfgrid":
        raise StoreError(
            f"{source} is a zarr store, but its {ROOT} does not mark it as one of nfgrid's. "
            "Give a store that a run wrote, such as runs/NAME/grid.zarr."
        )
    version = attributes.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise StoreError(
            f"{source} has format version {version} in its {ROOT}, and this nfgrid reads "
            f"versions up to {FORMAT_VERSION}. Upgrade nfgrid."
        )
    if attributes.pop("metadata_checksum", None) != digest(root):
        raise damaged(source, ROOT, "fails its checksum")
    return root


def parse_groups(root: Document) -> dict[str, dict[str, Array]]:
    """The arrays in each group. Raises ValueError for anything that nfgrid would not write."""
    nodes = root["consolidated_metadata"]["metadata"]
    for path, node in nodes.items():
        check_name(path)
        if not isinstance(node["attributes"], dict):
            raise ValueError(f"the attributes of {path} are not a table")
    groups: dict[str, dict[str, Array]] = {
        path: {} for path, node in nodes.items() if node["node_type"] == "group"
    }
    for path, node in nodes.items():
        if path not in groups:
            group, _, name = path.rpartition("/")
            groups[group][name] = _parse_array(path, node)
    kind = root["attributes"]["kind"]
    if kind not in KINDS:
        raise ValueError(f"the kind {kind!r} is unknown")
    validate(KINDS[kind], groups)
    return groups


def chunk_shape(shape: tuple[int, ...], points: int | None = None) -> tuple[int, ...]:
    """One chunk for the whole array, or for each `points` along its first axis."""
    whole = tuple(max(1, size) for size in shape)
    return whole if points is None else (max(1, points), *whole[1:])


def _parse_array(path: str, node: Document) -> Array:
    chunks = tuple(node["chunk_grid"]["configuration"]["chunk_shape"])
    array = Array(tuple(node["dimension_names"]), node["data_type"], tuple(node["shape"]), chunks)
    if (
        array.dtype not in DTYPES
        or not all(type(size) is int and size >= 0 for size in array.shape + chunks)
        or chunks != chunk_shape(array.shape, chunks[0] if array.chunked else None)
        or not same_document(_encoding(node), _encoding(codec.document(array)))
    ):
        raise ValueError(f"{path} has a type, codec or chunking that nfgrid does not use")
    return array


def _encoding(node: Document) -> Document:
    """An array's document without attributes. A type of one byte need not name a byte order."""
    codecs = [
        (c["name"], {"endian": "little"} | c.get("configuration", {})) for c in node["codecs"]
    ]
    return node | {"attributes": {}, "codecs": codecs}


def damaged(source: str, key: str, fault: str) -> StoreError:
    return StoreError(
        f"The store {source} is damaged: {key} {fault}. "
        "Copy it again, or repeat the run that made it with --overwrite."
    )
