"""Files and folders that are written whole or not at all, on a disk or behind an fsspec URL."""

import ctypes
import errno
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from nfgrid.errors import InputError, NfgridError, RunError
from nfgrid.files.locations import is_object_store, is_remote, public_name
from nfgrid.files.network import retried


@contextmanager
def atomic_file(path: Path, scratch: Path | None = None, sync: bool = True) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once all of it is written.

    Until then it lies in the folder `scratch`, by default beside `path`. Without `sync` it
    survives a kill but perhaps not a power cut, which suits files that carry a checksum.
    """
    if is_remote(path):
        with tempfile.TemporaryDirectory(prefix="nfgrid-") as folder:
            with atomic_file(copy := Path(folder, "upload"), sync=False) as file:
                yield file
            with writing_to(path):
                _upload(copy, path)
        return
    partial = (scratch or path.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        with writing_to(path):
            make_folder(path.parent)
            with partial.open("xb") as file:
                yield file
                file.flush()
                if sync:
                    os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def _upload(file: Path, path: Any) -> None:
    make_folder(path.parent)
    retried(lambda: path.fs.put_file(str(file), path.path))


def make_folder(path: Path) -> None:
    """Make a folder and its parents. Object stores have none, and would make a bucket."""
    if not is_object_store(path):
        path.mkdir(parents=True, exist_ok=True)


def remove(path: Any) -> None:
    """Delete a file, a link or a whole folder, if it exists."""
    if is_remote(path):
        if path.exists():
            path.fs.rm(path.path, recursive=True)
    elif path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def move(source: Any, target: Any) -> None:
    """Move a file or a folder. Behind a URL that may be a copy, and then a deletion."""
    make_folder(target.parent)
    if is_remote(source):
        source.fs.mv(source.path, target.path, recursive=source.is_dir())
    else:
        shutil.move(source, target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    here, swap = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    return bool(rename and rename(here, os.fsencode(first), here, os.fsencode(second), swap) == 0)


def replace_folder(new: Path, path: Path) -> None:
    """Move the local folder `new` to `path`. What was there goes only once that is done."""
    old = path.with_name(path.name + ".replaced")
    if not os.path.lexists(path):
        new.rename(path)
    elif _exchange(new, path):
        remove(new)
    else:
        remove(old)
        path.rename(old)
        new.rename(path)
    remove(old)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a file system's refusals into errors that say what to do."""
    try:
        yield
    except Exception as error:  # each remote file system has exceptions of its own
        if isinstance(error, OSError) or (is_remote(path) and not isinstance(error, NfgridError)):
            raise write_failure(error, path) from error
        raise


def is_full_disk(error: BaseException) -> bool:
    """Whether the error says that a disk, a quota or a limit on the size of files is used up."""
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def write_failure(error: Exception, what: object) -> NfgridError:
    """The message for a write that failed."""
    if is_full_disk(error):
        return RunError(
            f"The disk is full, or your quota is used up, so {public_name(what)} could not be "
            "written. Free some space and repeat the same command to resume."
        )
    refusals = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR)
    return (InputError if getattr(error, "errno", None) in refusals else RunError)(
        f"{public_name(what)} could not be written: {getattr(error, 'strerror', None) or error}. "
        "Put that right and repeat the same command to resume."
    )
