"""Files that are written whole or not at all."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from nfgrid.errors import RunError


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once all of it is on the disk."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise write_failure(error, path) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def is_full_disk(error: BaseException) -> bool:
    """Whether the error says that a disk or a quota is used up."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def write_failure(error: OSError, what: object) -> RunError:
    """The message for a write that failed in the middle of a run."""
    if is_full_disk(error):
        return RunError(
            f"The disk is full, or your quota is used up, so {what} could not be written. "
            "Free some space and repeat the command to resume."
        )
    return RunError(
        f"{what} could not be written: {error.strerror or error}. "
        "Put that right and repeat the command to resume."
    )
