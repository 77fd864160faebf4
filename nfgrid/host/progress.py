"""How long work reports its progress. Nothing is shown until a display is added to `displays`."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Protocol

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """The text without the control characters that a terminal would obey."""
    return _CONTROL.sub("?", text)


class Bar:
    """The state of one piece of work. Any thread may advance it."""

    def __init__(self, title: str, total: int | None, shown_on: "Display | None") -> None:
        self.title = printable(title)
        self.total = total
        self.done = 0
        self.loss: float | None = None
        self.started = time.monotonic()
        self._display = shown_on
        self._lock = threading.Lock()

    def advance(self, steps: int = 1, *, loss: float | None = None) -> None:
        """Count finished steps, and note the loss if there is a new one."""
        with self._lock:
            self.done += steps
            if loss is not None:
                self.loss = float(loss)
        if self._display is not None:
            self._display.update(self)

    def status(self, *, ended: bool = False) -> str:
        """The count, the loss, and the time left (or taken, once the work has ended)."""
        elapsed = time.monotonic() - self.started
        parts = []
        if self.total is not None:
            parts.append(f"{self.done}/{self.total}")
        elif self.done:
            parts.append(str(self.done))
        if self.loss is not None:
            parts.append(f"loss {self.loss:.10g}")
        if ended:
            parts.append(f"took {elapsed:.1f} s")
        elif self.total and self.done:
            left = elapsed * max(self.total - self.done, 0) / self.done
            parts.append(f"{timedelta(seconds=round(left))} left")
        return ", ".join(parts)


class Display(Protocol):
    """Whatever shows bars and lines of text to the user."""

    def begin(self, bar: Bar) -> None: ...
    def update(self, bar: Bar) -> None: ...
    def end(self, bar: Bar) -> None: ...
    def say(self, line: str) -> None: ...


displays: list[Display] = []


@contextmanager
def task(title: str, total: int | None = None) -> Iterator[Bar]:
    """A bar for `total` steps of work, or for work of unknown length."""
    shown_on = displays[-1] if displays else None
    bar = Bar(title, total, shown_on)
    if shown_on is None:
        yield bar
        return
    shown_on.begin(bar)
    try:
        yield bar
    finally:
        shown_on.end(bar)
    shown_on.say(f"{bar.title}: {bar.status(ended=True)}")
