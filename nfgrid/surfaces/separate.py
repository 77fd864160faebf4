"""Runs someone else's program in a process and a folder of its own.

There it may write files, print, keep state, execute STOP or crash, and the run can still say why.
"""

import contextlib
import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from nfgrid.host.progress import printable
from nfgrid.host.tally import count_calls
from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import Atom
from nfgrid.surfaces.calling import Batched, Convention, Misfit, describe, on_arrays

_SHOWN = 20
"""The lines of a program's output that are passed on."""


class Ended(Misfit):
    """The process ended within a call."""


class SeparateProcess:
    """Gives the energies of a `UserCode` or `LiveCode`. It starts again after it has ended."""

    def __init__(self, code: Any, atoms: tuple[Atom, ...], electrons: Electrons) -> None:
        self._name, self._job = code.name, (code, atoms, electrons)
        self._process: subprocess.Popen[bytes] | None = None
        self._unshown = _SHOWN

    def _start(self) -> subprocess.Popen[bytes]:
        scratch = Path(tempfile.mkdtemp(prefix="nfgrid-code-"))
        self._output = scratch / "output"
        path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
        settings = {"PYTHONPATH": path, "JAX_ENABLE_X64": "1", "GFORTRAN_UNBUFFERED_ALL": "y"}
        with self._output.open("ab") as output:
            process = subprocess.Popen(
                [sys.executable, "-uPc", f"from {__name__} import serve; serve()", scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=output,
                env=os.environ | settings,
            )
        self._close = weakref.finalize(self, _close, process, scratch)
        return process

    def __call__(self, convention: Convention, positions: np.ndarray) -> np.ndarray:
        job = None if self._process else self._job
        process = self._process = self._process or self._start()
        assert process.stdin and process.stdout
        count_calls(len(positions))
        try:
            process.stdin.write(pickle.dumps((job, convention, positions)))
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except BaseException as error:
            self._process, broken = None, isinstance(error, EOFError | OSError | pickle.PickleError)
            if not broken:  # such as Ctrl-C
                process.kill()
            status, last = process.wait(), self._lines()[-5:]
            self._close()
            if not broken:
                raise
            how = f"by STOP or exit, with status {status}"
            if status < 0:
                how = f"in a crash ({signal.strsignal(-status)})"
            said = "".join(f"\n  | {line}" for line in last)
            raise Ended(f"ended its process {how}.{said and ' It last printed' + said}") from None
        self._show()
        if isinstance(answer, str):
            raise Misfit(answer)
        return answer

    def _lines(self) -> list[str]:
        """The end of what was printed since the last call. The file is emptied."""
        if not (size := self._output.stat().st_size):
            return []
        with self._output.open("r+b") as file:
            file.seek(max(size - 4000, 0))
            text = file.read().decode(errors="replace")
            file.truncate(0)
        return [printable(line[:200]) for line in text.splitlines() if line.strip()]

    def _show(self) -> None:
        for line in self._lines()[: self._unshown]:
            self._unshown -= 1
            rest = "" if self._unshown else " (its further output is not shown)"
            logging.getLogger("nfgrid").info("%s prints: %s%s", self._name, line, rest)


def _close(process: subprocess.Popen[bytes], scratch: Path) -> None:
    try:
        process.communicate(timeout=5)  # the end of its input tells it to stop
    except (subprocess.TimeoutExpired, OSError, ValueError):
        process.kill()
        process.wait()
    shutil.rmtree(scratch, ignore_errors=True)


def serve() -> None:
    """The separate process: answers each request with energies, or with what went wrong."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    scratch = Path(sys.argv.pop())
    functions: dict[Convention, Batched] = {}
    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            job, convention, positions = pickle.load(requests)
            if job is not None:
                code, atoms, electrons = job
                os.chdir(code.move_into(scratch / "files"))
            answer: np.ndarray | str
            try:
                if convention not in functions:
                    target = code.resolve()
                    functions[convention] = on_arrays(target, convention, atoms, electrons, scratch)
                with np.errstate(all="ignore"):
                    answer = functions[convention](positions)
            except (Exception, SystemExit) as error:
                answer = describe(error)
            pickle.dump(answer, answers)
            answers.flush()
    shutil.rmtree(scratch, ignore_errors=True)  # its parent may have been killed
