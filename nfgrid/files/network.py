"""Requests over a network that fails now and then: retries, and HTTP."""

import errno
import functools
import io
import random
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar
from urllib.parse import urlsplit

Result = TypeVar("Result")

TIMEOUT = 30
"""Seconds of silence after which a request is made again."""
PATIENCE, FIRST_PATIENCE = 120.0, 3.0
"""Seconds for which failures are retried; fewer at an address that has never answered."""

_LONGEST_PAUSE = 15
_THREADS = 8
_BLOCK, _BLOCKS_KEPT = 2**16, 512
_LASTING = (errno.EACCES, errno.EPERM, errno.EINVAL, errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_sessions = threading.local()
_jitter = random.Random()


def may_pass(error: BaseException) -> bool:
    """Whether the same request might succeed later, unlike one for a missing or forbidden file."""
    response = getattr(error, "response", None)
    if status := getattr(response, "status_code", None) or getattr(error, "status", None):
        return status in (408, 425, 429) or status >= 500
    lasting = FileNotFoundError | NotADirectoryError | IsADirectoryError | PermissionError
    if isinstance(error, lasting | ValueError) or getattr(error, "errno", None) in _LASTING:
        return False
    names = " ".join(kind.__name__ for kind in type(error).__mro__)
    return any(word in names for word in ("OSError", "Connection", "Timeout", "Payload"))


def retried(request: Callable[[], Result], patience: float | None = None) -> Result:
    """The result of `request`, repeated after ever longer pauses while its errors may pass."""
    deadline, pause, failures = None, 0.04, 0
    while True:
        try:
            return request()
        except Exception as error:
            deadline = deadline or time.monotonic() + (PATIENCE if patience is None else patience)
            failures += 1
            if not may_pass(error) or (failures > 1 and time.monotonic() > deadline):
                raise
        time.sleep(pause * _jitter.uniform(0.5, 1))  # or all workers would return at once
        pause = min(2 * pause, _LONGEST_PAUSE)


def side_by_side(
    request: Callable[[Any], Result], items: Iterable[Any], remote: bool
) -> list[Result]:
    """The result for each item. Requests that are `remote` wait for their replies together."""
    if not remote:
        return list(map(request, items))
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(request, items))


def is_http(location: str) -> bool:
    return location.startswith(("http://", "https://"))


def is_here(url: str) -> bool:
    """Whether the URL names this machine, which no proxy can reach."""
    return urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")


def http_get(url: str, span: range | None = None, stream: bool = False) -> Any:
    """One request, through the environment's proxy unless it is for this machine."""
    import requests

    if not hasattr(_sessions, "own"):
        _sessions.own = requests.Session()
    headers = span and {"Range": f"bytes={span[0]}-{span[-1]}", "Accept-Encoding": "identity"}
    proxies = dict.fromkeys(("http", "https", "all"), "") if is_here(url) else None
    reply = _sessions.own.get(url, headers=headers, timeout=TIMEOUT, stream=stream, proxies=proxies)
    if reply.status_code in (404, 410):
        raise FileNotFoundError(url)
    reply.raise_for_status()
    return reply


class RangedFile(io.RawIOBase):
    """A remote file of which `fetch` gives any part. The blocks last read are kept."""

    def __init__(self, fetch: Callable[[range], bytes], size: int) -> None:
        self._fetch, self._size, self._position = fetch, size, 0
        self._blocks: dict[int, bytes] = {}

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = min(len(buffer), self._size - self._position)
        if count <= 0:
            return 0
        wanted = range(self._position // _BLOCK, (self._position + count - 1) // _BLOCK + 1)
        if missing := [block for block in wanted if block not in self._blocks]:
            span = range(missing[0] * _BLOCK, min((missing[-1] + 1) * _BLOCK, self._size))
            data = retried(functools.partial(self._whole, span))
            for at in range(0, len(data), _BLOCK):
                self._blocks[missing[0] + at // _BLOCK] = data[at : at + _BLOCK]
        start = self._position % _BLOCK
        buffer[:count] = b"".join(self._blocks[block] for block in wanted)[start : start + count]
        for block in list(self._blocks)[:-_BLOCKS_KEPT]:
            del self._blocks[block]
        self._position += count
        return count

    def _whole(self, span: range) -> bytes:
        if len(data := self._fetch(span)) != len(span):
            raise ConnectionError(f"the server sent {len(data)} bytes for {len(span)}")
        return data


def http_file(url: str) -> Any:
    """A seekable file that fetches the parts that are read, or all if the server knows no parts."""
    with http_get(url, range(1), stream=True) as reply:
        size = reply.headers.get("Content-Range", "").rpartition("/")[2]
        if reply.status_code == 206 and size.isdecimal():
            return RangedFile(lambda span: http_get(url, span).content, int(size))
        with http_get(url, stream=True) if reply.status_code == 206 else reply as whole:
            copy = tempfile.TemporaryFile()  # noqa: SIM115
            copy.writelines(whole.iter_content(2**20))
    return copy
