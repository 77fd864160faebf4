"""Progress and warnings on standard error. Nothing is shown outside `with display():`."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from nfgrid.host.progress import Bar, Display, displays, printable

_log = logging.getLogger("nfgrid")


class _Lines:
    """Plain lines for a log file: one when work begins, then one every `interval` seconds."""

    def __init__(self, stream: TextIO, interval: float) -> None:
        self._stream, self._interval = stream, interval
        self._last: dict[Bar, float] = {}
        self._lock = threading.RLock()

    def begin(self, bar: Bar) -> None:
        self._last[bar] = time.monotonic()
        self.say(f"{bar.title} ...")

    def update(self, bar: Bar) -> None:
        with self._lock:
            now = time.monotonic()
            if bar in self._last and now - self._last[bar] >= self._interval:
                self._last[bar] = now
                self.say(f"{bar.title}: {bar.status()}")

    def end(self, bar: Bar) -> None:
        with self._lock:
            del self._last[bar]

    def say(self, line: str) -> None:
        # Losing the reader of the progress lines is no reason to lose the computation.
        with self._lock, suppress(OSError):
            self._stream.write(line + "\n")
            self._stream.flush()


class _Bars:
    """Live bars for a terminal."""

    def __init__(self, stream: TextIO) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskID, TextColumn

        self._console = Console(file=stream, markup=False, emoji=False, highlight=False)
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=24),
            TextColumn("{task.fields[status]}", markup=False),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self._rows: dict[Bar, TaskID] = {}
        self._lock = threading.Lock()

    def begin(self, bar: Bar) -> None:
        with self._lock:
            self._rows[bar] = self._progress.add_task(bar.title, total=bar.total, status="")
            self._progress.start()

    def update(self, bar: Bar) -> None:
        with self._lock:
            if bar in self._rows:
                self._progress.update(self._rows[bar], completed=bar.done, status=bar.status())

    def end(self, bar: Bar) -> None:
        with self._lock:
            self._progress.remove_task(self._rows.pop(bar))
            # Between bars the terminal is free for standard output.
            if not self._rows:
                self._progress.refresh()
                self._progress.stop()

    def say(self, line: str) -> None:
        self._console.print(line, soft_wrap=True)


class _Handler(logging.Handler):
    def __init__(self, level: int, receive: Callable[[logging.LogRecord], None]) -> None:
        super().__init__(level)
        self._receive = receive

    def emit(self, record: logging.LogRecord) -> None:
        self._receive(record)


@contextmanager
def display(stream: TextIO | None = None, *, interval: float = 5.0) -> Iterator[None]:
    """Show tasks, notices and warnings: as bars on a terminal, and otherwise as plain lines."""
    stream = stream or sys.stderr
    shown_on: Display = _Bars(stream) if stream.isatty() else _Lines(stream, interval)

    def show(record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        shown_on.say(prefix + printable(record.getMessage()))

    handler = _Handler(logging.INFO, show)
    level, propagate = _log.level, _log.propagate
    _log.setLevel(logging.INFO)
    _log.propagate = False
    _log.addHandler(handler)
    displays.append(shown_on)
    try:
        yield
    finally:
        displays.remove(shown_on)
        _log.removeHandler(handler)
        _log.setLevel(level)
        _log.propagate = propagate


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """A list that receives each distinct warning logged within the block. They still show."""
    messages: list[str] = []

    def collect(record: logging.LogRecord) -> None:
        if record.getMessage() not in messages:
            messages.append(record.getMessage())

    handlers: list[logging.Handler] = [_Handler(logging.WARNING, collect)]
    # Python prints a warning by itself only while the logger has no handler at all.
    if not _log.hasHandlers() and logging.lastResort is not None:
        handlers.append(logging.lastResort)
    for handler in handlers:
        _log.addHandler(handler)
    try:
        yield messages
    finally:
        for handler in handlers:
            _log.removeHandler(handler)


@contextmanager
def held_warnings() -> Iterator[list[logging.LogRecord]]:
    """A list that receives the warnings which this thread logs within the block. None shows."""
    records: list[logging.LogRecord] = []
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        if held := record.levelno >= logging.WARNING and threading.get_ident() == thread:
            records.append(record)
        return not held

    _log.addFilter(passes)
    try:
        yield records
    finally:
        _log.removeFilter(passes)
