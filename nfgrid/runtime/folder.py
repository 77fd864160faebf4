"""A run's folder: who may write there, what resumes, and what --overwrite removes."""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from nfgrid.errors import InputError, NfgridError
from nfgrid.files.atomic import atomic_file, is_full_disk, make_folder, move, remove, write_failure
from nfgrid.files.locations import (
    PARTIAL,
    is_object_store,
    is_remote,
    is_url,
    occupied,
    public_name,
    writable_path,
)
from nfgrid.runtime.checkpoint import CheckpointFile
from nfgrid.runtime.lease import Lease

FORMAT = 1
OUTPUTS = ("levels.csv", "convergence.csv", "report.html", "grid.zarr", "flow.zarr", "results.zarr")


@dataclass
class _Manifest:
    fingerprint: str | None = None
    finished: bool = False
    outputs: set[str] = field(default_factory=set)


class RunFolder:
    """The folder of one run, on a disk or behind an fsspec URL, as a context manager.

    Entering calls `check`, which changes nothing. The run calls `claim` once its input has proved
    sound. Results that `overwrite` replaces are set aside until the run succeeds, and put back if
    it ends in an InputError. `inputs` are files and stores that the run reads.
    """

    def __init__(
        self,
        path: str | Path,
        fingerprint: str,
        overwrite: bool = False,
        inputs: Iterable[str | Path] = (),
    ) -> None:
        self.path = writable_path(path)
        self.name = public_name(self.path)
        self.fingerprint = fingerprint
        self.overwrite = overwrite
        self.resumed = False
        self._inputs = tuple(map(_address, inputs))
        self._private = self.path / ".nfgrid"
        self._manifest_path = self._private / "run.json"
        self._checkpoints = self._private / "checkpoints"
        self._aside = self._private / "replaced"
        self._lock: Lease | None = None
        self._manifest = _Manifest(fingerprint)
        self._replaced: _Manifest | None = None

    def __enter__(self) -> Self:
        self.check()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._lock is None:
            return
        try:
            if error is None:
                self._lock.require()
                self._manifest.finished = True
                self._write_manifest(self._manifest)
                remove(self._aside)
            elif isinstance(error, InputError) and self._replaced is not None:
                self._put_back(self._replaced)
        finally:
            self._lock.release()
            self._lock = None

    def check(self) -> None:
        """Raise an InputError unless this run could take the folder now."""
        if self._lock is not None:
            return
        with self._writable():
            if is_remote(self.path):
                self._check_remote()
            else:
                self._check_disk()
            Lease(self._private / "leases", self.path).check()
            self._earlier_run()

    def claim(self) -> None:
        """Take the folder, then resume the run in it or make way for this one."""
        if self._lock is not None:
            return
        self.check()
        lease = Lease(self._private / "leases", self.path)
        with self._writable():
            make_folder(self._private)
            lease.acquire()
            try:
                self._take_over(self._earlier_run())
            except BaseException:
                lease.release()
                raise
        self._lock = lease

    def output(self, name: str) -> Path:
        """The path for a file or store that this run writes, noted so that it can be replaced."""
        if self._lock is None:
            raise RuntimeError("Call claim() before writing to the run's folder.")
        self._lock.require()
        if not _is_inside(name):
            raise ValueError(f"{name!r} is not a name inside the run's folder.")
        path = self.path / name
        if name not in OUTPUTS and name not in self._manifest.outputs:
            self._spare_inputs([name])
            if occupied(path) and not self.overwrite:
                raise InputError(
                    f"{public_name(path)} was not written by this run. Move it away, or add "
                    "--overwrite to replace it; the same command then resumes."
                )
            self._manifest.outputs.add(name)
            self._write_manifest(self._manifest)
            make_folder(path.parent)
        return path

    def write_text(self, name: str, text: str) -> Path:
        """Write a UTF-8 file, whole or not at all."""
        path = self.output(name)
        with atomic_file(path) as file:
            file.write(text.encode("utf-8", errors="replace"))
        return path

    def checkpoint(self, name: str) -> CheckpointFile:
        """Where the part of the run called `name` saves its state."""
        return CheckpointFile(self._checkpoints / "run.npz", self.fingerprint).child(name)

    def _check_disk(self) -> None:
        nearest = next(p for p in (self.path, *self.path.parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(
                f"The run's folder {self.path} cannot be made, because {nearest} is not a "
                "folder. Choose another with --out."
            )
        tempfile.TemporaryFile(dir=nearest).close()

    def _check_remote(self) -> None:
        if self.path.is_file():
            raise InputError(f"{self.name} is a file. Choose another folder with --out.")
        bucket = self.path.parents[-1] if self.path.parents else self.path
        if is_object_store(bucket) and not bucket.exists():
            raise InputError(
                f"The bucket {public_name(bucket)} does not exist, or these credentials "
                "cannot see it. Make it, or choose another with --out."
            )

    def _earlier_run(self) -> _Manifest:
        """What the folder holds, if this run is allowed to resume or replace it."""
        earlier = self._read_manifest()
        self._spare_inputs({*OUTPUTS, *earlier.outputs})
        results = self._results(earlier)
        if results and earlier.fingerprint != self.fingerprint and not self.overwrite:
            whose = "a different run" if earlier.fingerprint else "unknown origin"
            raise InputError(
                f"{self.name} already holds results of {whose} ({', '.join(results[:4])}). "
                "Choose another folder with --out, or add --overwrite to replace them."
            )
        return earlier

    def _spare_inputs(self, names: Iterable[str]) -> None:
        for name in names:
            target = _address(self.path / name)
            for source in self._inputs:
                if f"{source}/".startswith(f"{target}/"):
                    raise InputError(
                        f"This run reads {source}, and would replace it by writing to "
                        f"{self.name}. Choose another folder with --out."
                    )

    def _results(self, manifest: _Manifest) -> list[str]:
        names = (*OUTPUTS, *sorted(manifest.outputs))
        return [name for name in names if occupied(self.path / name)]

    def _take_over(self, earlier: _Manifest) -> None:
        # Repeating an interrupted command must resume it, even if that command has --overwrite.
        self.resumed = earlier.fingerprint == self.fingerprint and not (
            self.overwrite and earlier.finished
        )
        self._manifest = _Manifest(self.fingerprint)
        if self.resumed:
            self._manifest.outputs = earlier.outputs
        else:
            if results := self._results(earlier):
                remove(self._aside)
                _move(results, self.path, self._aside)
                self._replaced = earlier
            self._drop_unfinished()
        self._write_manifest(self._manifest)

    def _put_back(self, earlier: _Manifest) -> None:
        for name in self._results(self._manifest):
            remove(self.path / name)
        self._drop_unfinished()
        _move((*OUTPUTS, *sorted(earlier.outputs)), self._aside, self.path)
        self._write_manifest(earlier)
        remove(self._aside)

    def _drop_unfinished(self) -> None:
        remove(self._checkpoints)
        for name in OUTPUTS:
            if name.endswith(".zarr"):
                remove(self.path / (name + PARTIAL))

    def _read_manifest(self) -> _Manifest:
        try:
            saved = json.loads(self._manifest_path.read_bytes())
            if saved["format"] == FORMAT:
                outputs = set(filter(_is_inside, saved["outputs"]))
                return _Manifest(saved["fingerprint"], saved["finished"], outputs)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            pass
        return _Manifest()

    def _write_manifest(self, manifest: _Manifest) -> None:
        saved = {"format": FORMAT, **vars(manifest), "outputs": sorted(manifest.outputs)}
        with atomic_file(self._manifest_path) as file:
            file.write(json.dumps(saved, indent=1).encode())

    @contextmanager
    def _writable(self) -> Iterator[None]:
        try:
            yield
        except NfgridError:
            raise
        except Exception as error:  # each remote file system has exceptions of its own
            if not (isinstance(error, OSError) or is_remote(self.path)):
                raise
            if is_full_disk(error):
                raise write_failure(error, self.path) from None
            reason = getattr(error, "strerror", None) or error
            advice = "Check the credentials, or choose" if is_remote(self.path) else "Choose"
            raise InputError(
                f"The run's folder {self.name} is not writable: {reason}. "
                f"{advice} another with --out."
            ) from None


def _address(place: str | Path) -> str:
    """One spelling for each place, so that two can be compared."""
    if is_url(text := str(place)):
        return public_name(text.split("::")[-1]).replace("s3a://", "s3://").rstrip("/")
    return Path(place).resolve().as_posix()


def _is_inside(name: str) -> bool:
    path = Path(name)
    return bool(path.parts) and not path.anchor and not {"..", ".nfgrid"} & set(path.parts)


def _move(names: Iterable[str], source: Path, target: Path) -> None:
    for name in names:
        if occupied(source / name):
            move(source / name, target / name)


@dataclass(frozen=True)
class ClaimingCheckpoint:
    """For work that starts before its input is known to be good: saving claims the folder."""

    folder: RunFolder
    name: str

    @property
    def _file(self) -> CheckpointFile:
        return self.folder.checkpoint(f"{self.name}-{self.folder.fingerprint[:12]}")

    def save(self, arrays: Mapping[str, Any], meta: Mapping[str, Any]) -> None:
        self.folder.claim()
        self._file.save(arrays, meta)

    def load(self) -> tuple[dict[str, Any], dict[str, Any]] | None:
        return self._file.load()

    def clear(self) -> None:
        self._file.clear()

    def child(self, name: str) -> "ClaimingCheckpoint":
        return ClaimingCheckpoint(self.folder, f"{self.name}-{name}")
