"""A function or calculator from the running program, sent to workers by cloudpickle."""

import contextlib
import hashlib
import inspect
import uuid
from pathlib import Path
from typing import Any

import cloudpickle

from nfgrid.errors import InputError
from nfgrid.surfaces.user_code import LOCK, explain, in_64_bits
from nfgrid.surfaces.workspace import lay_out

_THIS_PROCESS = uuid.uuid4().hex


class LiveCode:
    """Offers for a Python object what UserCode does for a file. It is pickled only in transit."""

    def __init__(self, target: Any, name: str, is_calculator: bool = False) -> None:
        self.name = name
        self._target = target
        self._token = uuid.uuid4().hex
        self._payload: bytes | None = None
        self._obstacle = ""
        self._home = (_THIS_PROCESS, Path.cwd())
        self._writes = is_calculator
        try:
            self._payload = cloudpickle.dumps(target)
        except Exception as error:  # It can still run in this process.
            self._obstacle = explain(error)
        # A function from a module is pickled by name alone, so its module's text counts too.
        try:
            source = inspect.getsource(inspect.getmodule(target) or target)
        except (OSError, TypeError):
            source = ""
        content = (self._payload or self._token.encode()) + source.encode()
        self.fingerprint = hashlib.sha256(content).hexdigest()

    @property
    def foreign(self) -> bool:
        """Whether it needs a process of its own, as a calculator does on a worker."""
        return self._writes and self._home[0] != _THIS_PROCESS

    def move_into(self, scratch: Path) -> Path:
        """A private likeness, under `scratch`, of the folder that its maker worked in."""
        return lay_out(scratch, self._home[1], (), ".", writes=True)

    def resolve(self) -> Any:
        """The object."""
        if self._target is None and self._payload is not None:
            try:
                with in_64_bits():
                    self._target = cloudpickle.loads(self._payload)
            except Exception as error:
                raise InputError(
                    f"A worker could not load {self.name}: {explain(error)} "
                    "Or give the potential as 'file.py:name', which carries its own files."
                ) from error
        return self._target

    def beside_files(self) -> contextlib.AbstractContextManager[Any]:
        """It has no folder of its own, so this only takes the lock."""
        return LOCK

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LiveCode) and other._token == self._token

    def __hash__(self) -> int:
        return hash(self._token)

    def __getstate__(self) -> dict[str, Any]:
        if self._payload is None:
            raise InputError(
                f"{self.name} cannot be sent to workers: {self._obstacle} "
                "Put it in a file, and give the potential as 'file.py:name'."
            )
        return {**vars(self), "_target": None}
