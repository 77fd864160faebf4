"""A limit on the calls to a costly surface, and the record of their answers."""

import time
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nfgrid.errors import InputError
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor

if TYPE_CHECKING:
    from nfgrid.molecule.molecule import Molecule

_SAVE_EVERY = 30.0
"""Seconds."""


class OutOfCalls(InputError):
    """The limit is too low even for a survey."""


class Allowance:
    """Answers each geometry once, and at most `limit` of them, `spent` being gone already.

    The `executor` spreads the calls. The `checkpoint` keeps the answers, so that a run which
    starts again asks for the same geometries and gets them free.
    """

    def __init__(
        self,
        limit: int,
        spent: int = 0,
        executor: Executor | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.limit, self._spent = limit, spent
        self._executor, self._checkpoint = executor, checkpoint
        self._asked: dict[bytes, tuple[Any, np.ndarray]] = {}
        self._answers: dict[bytes, float] = {}
        if checkpoint and (saved := checkpoint.load()):
            shapes, energies = saved[0]["shapes"], saved[0]["energies"]
            self._answers = dict(zip(map(np.ndarray.tobytes, shapes), energies, strict=True))
        self._saved_at = time.monotonic()

    @property
    def left(self) -> int:
        return self.limit - self._spent - len(self._asked)

    def require(self, calls: int, molecule: "Molecule") -> None:
        if calls > self.left:
            raise OutOfCalls(
                f"molecule.max_calls = {self.limit} is too few to find the minimum, scan from it "
                f"and fit anything. Allow {max(2 * self.limit, 40 * molecule.dimension**2)} or "
                "more, or start nearer to the minimum."
            )

    def spend(self, calls: int, molecule: "Molecule") -> None:
        """Counts calls that are about to go to the surface directly."""
        self.require(calls, molecule)
        self._spent += calls

    def energies(self, molecule: "Molecule", r: np.ndarray) -> np.ndarray:
        """As `Molecule.unchecked_energies`."""
        keys = [x.tobytes() for x in np.round(molecule.positions(r) * 1e10).astype(np.int64)]
        new = {key: x for key, x in zip(keys, r, strict=True) if key not in self._asked}
        self.require(len(new), molecule)
        self._asked |= {key: (molecule.coordinates, x.copy()) for key, x in new.items()}
        if unknown := [key for key in new if key not in self._answers]:
            self._call(molecule, unknown, np.array([new[key] for key in unknown]))
        return np.array([self._answers[key] for key in keys])

    def _call(self, molecule: "Molecule", keys: list[bytes], r: np.ndarray) -> None:
        evaluate = partial(type(molecule).unchecked_energies, replace(molecule, allowance=None))
        slots = self._executor.slots if self._executor else 1
        size = int(np.clip(len(r) / slots, 1, max(16, len(r) // (16 * slots))))
        pieces = [r[start : start + size] for start in range(0, len(r), size)]

        def record(index: int, energies: np.ndarray) -> None:
            self._answers.update(zip(keys[index * size :], energies, strict=False))
            if time.monotonic() > self._saved_at + _SAVE_EVERY:
                self.save()

        if self._executor and not self._executor.in_process:
            self._executor.map([("surface", evaluate)], pieces, record)
        else:
            for index, piece in enumerate(pieces):
                record(index, evaluate(piece))

    def known(self, molecule: "Molecule") -> tuple[np.ndarray, np.ndarray]:
        """The geometries asked for so far in the molecule's coordinates, and their energies."""
        own = {k: x for k, (system, x) in self._asked.items() if system == molecule.coordinates}
        return np.array(list(own.values())), np.array([self._answers[key] for key in own])

    def save(self) -> None:
        if self._checkpoint and self._answers:
            shapes = np.array([np.frombuffer(key, np.int64) for key in self._answers])
            energies = np.array(list(self._answers.values()))
            self._checkpoint.save({"shapes": shapes, "energies": energies}, {})
        self._saved_at = time.monotonic()
