"""Keeping a second run out of a folder, on storage that may have neither locks nor renaming.

Each run leaves a file of its own in the folder, and rewrites it every few seconds. It goes ahead
only if it then finds no other live one, so of two that start together at least one gives way.
"""

import json
import logging
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from nfgrid.errors import InputError, RunError
from nfgrid.files.atomic import atomic_file, remove
from nfgrid.files.locations import public_name

RENEWAL = 4.0
SILENCE = 20.0
"""Seconds between renewals, and without one before a run on another machine counts as dead."""

_LONG_AGO = 3600
"""Seconds by which no two machines' clocks differ."""


def _machine() -> str:
    """A name for the processes whose ids mean the same as ours, which a container's may not."""
    name = socket.gethostname()
    with suppress(OSError):
        name += Path("/proc/sys/kernel/random/boot_id").read_text()
        name += str(Path("/proc/self/ns/pid").readlink())
    return name


def _is_running(holder: dict[str, Any]) -> bool | None:
    """Whether a lease's process lives, or None if that cannot be seen from here."""
    if holder["machine"] != _machine():
        return None if time.time() - holder["renewed"] < _LONG_AGO else False
    try:
        process = psutil.Process(holder["pid"])
        same = abs(process.create_time() - holder["started"]) < 2
        return (same or None) if process.status() != psutil.STATUS_ZOMBIE else False
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None


class Lease:
    """One run's claim on `folder`. The claims are files in `leases`."""

    def __init__(self, leases: Path, folder: Path) -> None:
        self._own, self._folder = leases / f"{uuid.uuid4().hex}.json", public_name(folder)
        self._ended, self._lost = threading.Event(), False
        self._renewing = threading.Thread(target=self._renew, name="nfgrid-lease", daemon=True)

    def check(self) -> None:
        """Raise an InputError if a process on this machine holds the folder."""
        for holder in self._others().values():
            if _is_running(holder):
                raise self._refusal(holder)

    def acquire(self) -> None:
        """Take the folder, after waiting to see whether a holder elsewhere is still alive."""
        self._write()
        self._renewing.start()
        try:
            self.check()
            others = self._others()
            unknown = {path: h for path, h in others.items() if _is_running(h) is not False}
            if unknown:
                logging.getLogger("nfgrid").info(
                    "Waiting %.0f s to see whether the run on %s is still alive.",
                    SILENCE,
                    next(iter(unknown.values()))["host"],
                )
            deadline = time.monotonic() + SILENCE
            while unknown and time.monotonic() < deadline:
                time.sleep(RENEWAL / 4)
                now = {path: holder for path, holder in self._others().items() if path in unknown}
                for path, holder in now.items():
                    if holder != unknown[path]:
                        raise self._refusal(holder)
                unknown = now
            for path in others:
                remove(path)
        except BaseException:
            self.release()
            raise

    def require(self) -> None:
        """Raise a RunError if another run took the folder while this one stood still."""
        if self._lost:
            raise RunError(
                f"Another run has taken over {self._folder}, or the folder was removed, so this "
                "run stops writing there. Repeat the command if no other run is using it."
            )

    def release(self) -> None:
        self._ended.set()
        self._renewing.join()
        with suppress(Exception):  # a lease that stays behind lapses
            remove(self._own)

    def _renew(self) -> None:
        while not (self._ended.wait(RENEWAL) or self._lost):
            with suppress(Exception):  # the run's own writes report storage that fails
                try:
                    self._own.read_bytes()
                except FileNotFoundError:
                    self._lost = True
                else:
                    self._write()

    def _write(self) -> None:
        holder = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "renewed": time.time(),
        }
        with atomic_file(self._own, sync=False) as file:
            file.write(json.dumps(holder).encode())

    def _others(self) -> dict[Path, dict[str, Any]]:
        found = {}
        for path in self._own.parent.iterdir() if self._own.parent.is_dir() else ():
            if path.suffix == ".json" and path.name != self._own.name:
                with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
                    _is_running(holder := json.loads(path.read_bytes()))  # refuses a damaged one
                    found[path] = holder
        return found

    def _refusal(self, holder: dict[str, Any]) -> InputError:
        return InputError(
            f"Another run is using {self._folder} now (process {holder['pid']} on "
            f"{holder.get('host')}). Wait for it to end, or choose another folder with --out."
        )
