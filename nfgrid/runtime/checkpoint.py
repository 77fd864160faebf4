"""Saved state from which an interrupted run goes on."""

import io
import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

import numpy as np

from nfgrid.files.atomic import atomic_file, remove, writing_to
from nfgrid.files.locations import is_remote, public_name, writable_path
from nfgrid.files.network import retried

FORMAT = 1

_log = logging.getLogger("nfgrid")


@dataclass(frozen=True)
class CheckpointFile:
    """One npz file of arrays and JSON, which only a run with the same fingerprint reads back."""

    path: Path
    fingerprint: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", writable_path(self.path))

    def save(self, arrays: Mapping[str, np.ndarray], meta: Mapping[str, Any]) -> None:
        """Replace the saved state. If this is interrupted, the earlier state remains."""
        header = {
            "format": FORMAT,
            "fingerprint": self.fingerprint,
            "names": list(arrays),
            "meta": dict(meta),
        }
        values = [np.asarray(array) for array in arrays.values()]
        if any(value.dtype.hasobject for value in values):
            raise TypeError("A checkpoint holds plain arrays only, not Python objects.")
        text = json.dumps(header, default=_plain)
        with atomic_file(self.path) as file:
            np.savez(file, *values, header=np.frombuffer(text.encode(), np.uint8))

    def load(self) -> tuple[dict[str, np.ndarray], dict[str, Any]] | None:
        """The arrays and meta last saved, or None if there are none that this run can use."""
        if (content := self._content()) is None:
            return None
        try:
            with content as file, np.load(file, allow_pickle=False) as saved:
                header = json.loads(saved["header"].tobytes())
                if header["format"] != FORMAT:
                    fault = "was written by another version of nfgrid"
                elif header["fingerprint"] != self.fingerprint:
                    fault = "belongs to a different run"
                else:
                    names = enumerate(header["names"])
                    return {name: saved[f"arr_{i}"] for i, name in names}, header["meta"]
        except Exception:  # zipfile and NumPy raise a dozen kinds of error for damaged bytes
            fault = "is damaged"
        name = public_name(self.path)
        _log.warning("The checkpoint %s %s, so that work starts again.", name, fault)
        return None

    def _content(self) -> IO[bytes] | None:
        # A server that is away must not pass for a lost checkpoint.
        with writing_to(self.path), suppress(FileNotFoundError, NotADirectoryError):
            if is_remote(self.path):
                return io.BytesIO(retried(self.path.read_bytes))
            return self.path.open("rb")
        return None

    def clear(self) -> None:
        """Forget this state and that of every child."""
        remove(self.path)
        remove(self._children)

    def child(self, name: str) -> "CheckpointFile":
        """A separate checkpoint for one part of the work. Any text serves as its name."""
        return CheckpointFile(self._children / f"{quote(name, safe='')}.npz", self.fingerprint)

    @property
    def _children(self) -> Path:
        return self.path.with_name(f"{self.path.name}.parts")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A checkpoint's meta must be JSON, which a {type(value).__name__} is not.")
