"""A private copy of a user's files, from which all that lies around the originals can be read."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

_LEVELS_UP = 3
_MOST_LINKS = 2000
"""In one folder."""
_MOST_COPIES = 300
_LARGEST_COPY = 2**20
"""In bytes."""


def lay_out(
    scratch: Path, origin: Path, files: Iterable[tuple[str, bytes]], home: str, writes: bool
) -> Path:
    """Writes `files` under `scratch`, and returns the folder that stands for `origin`.

    Whatever else this machine has in, below and a little above `origin` is linked to. For code that
    `writes`, small files in its folder `home` are copied, so that no two processes share one.
    """
    levels = min(_LEVELS_UP, len(origin.parents))
    root = scratch.joinpath(*origin.parts[len(origin.parts) - levels :])
    (root / home).mkdir(parents=True, exist_ok=True)
    for name, content in files:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)
        (root / name).chmod(0o700)  # it may be a program that the code starts
    if writes:
        _copy_small(origin / home, root / home)
    top = (origin, *origin.parents)[levels]
    for folder, _, _ in list(os.walk(scratch)):
        _link(top / Path(folder).relative_to(scratch), Path(folder))
    with contextlib.suppress(OSError):  # a relative name may also start at the working folder
        _link(Path.cwd(), root / home, code=False)
    return root


def _entries(folder: Path) -> list[Path]:
    try:
        with os.scandir(folder) as found:
            return [
                Path(e) for e in itertools.islice(found, _MOST_LINKS) if e.name != "__pycache__"
            ]
    except OSError:  # a worker need not see the user's folders
        return []


def _link(source: Path, target: Path, code: bool = True) -> None:
    for entry in _entries(source):
        if code or entry.suffix != ".py":
            with contextlib.suppress(OSError):  # it is there already
                (target / entry.name).symlink_to(entry)


def _copy_small(source: Path, target: Path) -> None:
    pending = _entries(source)
    for entry in itertools.islice(pending, _MOST_COPIES):  # the list grows, breadth first
        copy = target / entry.relative_to(source)
        with contextlib.suppress(OSError):
            if entry.is_dir():
                if not (entry.name.startswith(".") or entry.name.endswith(".zarr")):
                    copy.mkdir(exist_ok=True)
                    pending += _entries(entry)
            elif entry.is_file() and entry.stat().st_size <= _LARGEST_COPY and not copy.exists():
                shutil.copy(entry, copy)
