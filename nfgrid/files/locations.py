"""Telling a store from a recipe by its name, before anything heavy is imported."""

import re
from pathlib import Path

#: The suffix of a store that is being written, and the file that says what it is to hold.
PARTIAL = ".partial"
MARKER = "unfinished"


def is_url(source: str) -> bool:
    """Whether `source` is for fsspec, as in `s3://…` or `simplecache::https://…`."""
    return re.match(r"(\w+::)*[A-Za-z][\w+.-]+://", source) is not None


def is_store(source: str) -> bool:
    """Whether `source` is meant as a store. Only opening it shows that it is a sound one."""
    path = Path(source)
    if is_url(source) or path.suffix.lower() in (".zarr", ".zip", PARTIAL):
        return True
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) == b"PK\x03\x04"
        signs = ("zarr.json", "grid/zarr.json", ".zgroup", ".zarray", MARKER)
        return any((path / sign).exists() for sign in signs)
    except (OSError, ValueError):
        return False
