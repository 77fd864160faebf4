"""Paths and URLs, and telling a store from a recipe before anything heavy is imported."""

import os
import re
from pathlib import Path
from typing import Any

from nfgrid.errors import InputError

#: The suffix of a store that is being written, and the file that says what it is to hold.
PARTIAL = ".partial"
MARKER = "unfinished"


def is_url(source: str) -> bool:
    """Whether `source` is for fsspec, as in `s3://…` or `simplecache::https://…`."""
    return re.match(r"(\w+::)*[A-Za-z][\w+.-]+://", source) is not None


def is_remote(path: object) -> bool:
    """Whether `path` is one that `writable_path` made of a URL."""
    return hasattr(path, "fs")


def is_object_store(path: object) -> bool:
    """Whether `path` lies in a bucket, where there are no folders."""
    return hasattr(getattr(path, "fs", None), "split_path")


def occupied(path: Path) -> bool:
    """Whether anything is at `path`, even a broken link."""
    return path.exists() if is_remote(path) else os.path.lexists(path)


def public_name(location: object) -> str:
    """A path or URL for messages, without a password or a signed query."""
    if not is_url(text := str(location)):
        return text
    return re.sub(r"://[^/]*@", "://", text.partition("?")[0])


def writable_path(location: str | Path) -> Path:
    """A local path, or for an fsspec URL a `UPath`, which has the same methods.

    `Path("s3://…")` would name a local folder. Write by `atomic_file`, which takes both kinds.
    """
    if re.match(r"(s3a?|gc?s|az|abfs|https?|s?ftp):/[^/]", str(location)):
        raise InputError(f"{location} looks like a URL that lost a slash. Give a URL as a string.")
    if not (is_url(str(location)) or is_remote(location)):
        return Path(location)
    from upath import UPath

    try:
        # Other processes write there too, so no listing may be remembered, here or on a worker.
        path: Any = UPath(location)
        if is_object_store(path):
            path = UPath(path, use_listings_cache=False)
        if path.protocol in ("", "file", "local"):
            return Path(path.path)
        if path.protocol in ("http", "https"):
            raise ValueError("HTTP can only be read")
        path.fs.dircache.use_listings_cache = False
    except ImportError as error:
        raise InputError(
            f"Cannot write to {public_name(location)}: {error}. For S3, install nfgrid's extra s3."
        ) from None
    except Exception as error:  # an unknown protocol, or no connection
        raise InputError(f"Cannot write to {public_name(location)}: {error}.") from error
    return path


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
