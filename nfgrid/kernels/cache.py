"""What is kept on disk between runs, and the keys that find it without tracing anything.

The cache only saves time: an entry that is missing, damaged or cannot be written is made again.
"""

import contextlib
import dataclasses
import hashlib
import os
from functools import cache, partial
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import numpy as np
import psutil

from nfgrid.errors import NfgridError
from nfgrid.files.atomic import atomic_file
from nfgrid.files.shipped import DATA


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("NFGRID_CACHE") or Path(home, "nfgrid"))


def entry_name(key: str, suffix: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest() + suffix


def recall(name: str) -> bytes | None:
    with contextlib.suppress(OSError):
        content = (cache_folder() / name).read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


def keep(name: str, content: bytes) -> None:
    with contextlib.suppress(OSError, NfgridError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_file(cache_folder() / name, sync=False) as file:
            file.write(hashlib.sha256(content).digest() + content)


def description(function: Any) -> str | None:
    """A text that fixes what `function` computes, if it is made of nfgrid's own code and of data.

    Anyone else's code may read anything, so it has none, and is traced in every run.
    """
    with contextlib.suppress(_Opaque, OSError):
        return f"{_text(function)} {_sources()}"
    return None


class _Opaque(Exception):
    pass


def _text(thing: Any) -> str:
    kind = type(thing)
    if thing is None or kind in (bool, int, float, str):
        return repr(thing)
    if isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
        return f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    if isinstance(thing, tuple | list):
        name = "" if kind in (tuple, list) else _own_name(kind)
        return f"{name}({','.join(map(_text, thing))})"
    if dataclasses.is_dataclass(kind):
        return _own_name(kind) + _text([getattr(thing, f.name) for f in dataclasses.fields(kind)])
    if kind is FunctionType and not thing.__closure__:
        return _own_name(thing)
    if kind is MethodType:
        return _own_name(thing.__func__) + _text([thing.__self__])
    if kind is partial:
        return "partial" + _text([thing.func, thing.args, sorted(thing.keywords.items())])
    raise _Opaque


def _own_name(named: Any) -> str:
    if str(named.__module__).partition(".")[0] != "nfgrid" or "<" in named.__qualname__:
        raise _Opaque
    return f"{named.__module__}.{named.__qualname__}"


@cache
def _sources() -> str:
    """A digest of the package's code and tables, unless one is newer than this process."""
    digest, started = hashlib.sha256(), psutil.Process().create_time()
    for path in sorted([*Path(__file__).parents[1].rglob("*.py"), *DATA.rglob("*.csv")]):
        digest.update(path.read_bytes())
        if path.stat().st_mtime > started:
            raise _Opaque
    return digest.hexdigest()
