"""The command line: results on standard output, all else on standard error, and an exit status."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from nfgrid.errors import NfgridError, RunError
from nfgrid.files.atomic import is_full_disk, write_failure
from nfgrid.host.progress import printable
from nfgrid.recipe.verbs import VERBS
from nfgrid.runtime.allocator import keep_freed_memory
from nfgrid.runtime.display import display

_INTERRUPTED = 130
_CLOSED_PIPE = 141
_STATUSES = "Exit status: 0 for success, 2 for bad input or a damaged store, 1 for a failed run."


def main(argv: Sequence[str] | None = None) -> int:
    """The `nfgrid` command."""
    parser = _parser("nfgrid", "Excited states in coordinates that a normalizing flow learns.")
    verbs = parser.add_subparsers(required=True, metavar="VERB", title="verbs")
    for name, verb in VERBS.items():
        sub = verbs.add_parser(
            name, help=verb.summary, description=verb.summary, allow_abbrev=False
        )
        verb.declare(sub)
        sub.set_defaults(act=verb.act)
    return _execute(parser, argv)


def run_main(argv: Sequence[str] | None = None) -> int:
    """`python -m nfgrid.recipe`, which is `nfgrid run`."""
    verb = VERBS["run"]
    parser = _parser("python -m nfgrid.recipe", verb.summary)
    verb.declare(parser)
    parser.set_defaults(act=verb.act)
    return _execute(parser, argv)


def as_process(command: Callable[[], int] = main) -> int:
    """Runs a command that has this process to itself, and so may start and end it quickly."""
    os.environ["JAX_ENABLE_X64"] = "1"  # so that nothing loads JAX just to ask for 64 bits
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin beside ours
    keep_freed_memory()
    try:
        return command()
    finally:
        gc.freeze()  # Python would search every library's objects for garbage as it exits


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"nfgrid {version('nfgrid')}")
        parser.exit()


def _parser(program: str, description: str) -> argparse.ArgumentParser:
    # An abbreviation that works today would break when an option is added.
    parser = argparse.ArgumentParser(
        program, description=description, epilog=_STATUSES, allow_abbrev=False
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    return parser


def _execute(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> int:
    _allow_any_text()
    try:
        arguments = parser.parse_args(argv)
        with display():
            output = arguments.act(arguments)
        return _print_result(output)
    except KeyboardInterrupt:
        return _fail("Interrupted. Repeat the command to resume.", _INTERRUPTED)
    except Exception as error:
        explained = _explained(error)
        if explained is None:
            raise
        return _fail(f"Error: {explained}", explained.exit_status)
    finally:
        _drop_unwritable_output()


def _explained(error: BaseException | None) -> NfgridError | None:
    """The error in a user's words, or None for a bug, which keeps its traceback."""
    if error is None or isinstance(error, NfgridError):
        return error
    # XLA reports a failed allocation as a runtime error with this code.
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return RunError(
            "The run ran out of memory. Lower solve.pmax, train.pmax or grid.chunk, or use a "
            "larger machine. --dry-run prints what a job needs."
        )
    if isinstance(error, OSError) and is_full_disk(error):
        return write_failure(error, error.filename or "the output")
    return _explained(error.__cause__)


def _print_result(output: str) -> int:
    try:
        print(printable(output).rstrip("\n"), flush=True)
    except BrokenPipeError:
        return _CLOSED_PIPE
    return 0


def _fail(message: str, status: int) -> int:
    with suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)
    return status


def _allow_any_text() -> None:
    """Units such as cm⁻¹ must print under any locale."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = stream.encoding.lower() in ("ascii", "ansi_x3.4-1968", "us-ascii")
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")


def _drop_unwritable_output() -> None:
    """Python flushes both streams as it exits, and complains if that fails again."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
