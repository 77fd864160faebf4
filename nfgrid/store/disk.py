"""Changes to the disk that happen whole or not at all."""

import contextlib
import ctypes
import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

from nfgrid.errors import InputError, RunError


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn the operating system's refusals into errors that say what to do."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise RunError(
                f"The disk is full: could not write {path} ({error.strerror}). Free some space "
                "and repeat the same command, which resumes where it stopped."
            ) from error
        refused = error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR)
        raise (InputError if refused else RunError)(
            f"Could not write {path}: {error}. Check the folder, then repeat the same command."
        ) from error


def write_file(path: Path, data: bytes, scratch: Path) -> None:
    """Write by way of the folder `scratch`, so that `path` is never half a file."""
    temporary = scratch / uuid.uuid4().hex
    try:
        temporary.write_bytes(data)
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    here, swap = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    return bool(rename and rename(here, os.fsencode(first), here, os.fsencode(second), swap) == 0)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def replace_folder(new: Path, path: Path) -> None:
    """Move `new` to `path`. What was there goes only once the new folder is in place."""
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
