"""The bytes of a store, wherever it lies: a folder, a zip file, or either behind a URL."""

import functools
import shutil
import tempfile
import threading
import uuid
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar

from nfgrid.errors import RunError, StoreError
from nfgrid.files import network
from nfgrid.files.locations import is_url, public_name

Parsed = TypeVar("Parsed")

_FETCHES = 8
"""Content that fails its check this many times is damaged on the server, and not on the way."""
_FINDING = threading.Lock()


@dataclass(frozen=True)
class Source:
    """A picklable address. Each process opens its own connection or archive on first use."""

    location: str
    zipped: bool
    options: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    # A file may be replaced between two openings, which therefore share no handle and no copy.
    opening: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def at(cls, source: str | Path) -> "Source":
        text = str(source)
        if is_url(text):
            named_zip = text.partition("?")[0].rstrip("/").lower().endswith(".zip")
            options = dict(getattr(source, "storage_options", {}))
            # In "zip://…::URL", fsspec itself opens the archive.
            return cls(text, named_zip and not text.startswith("zip:"), options)
        path = Path(text).expanduser().resolve()
        return cls(str(path), path.is_file())

    @property
    def name(self) -> str:
        """The location for messages, without a URL's password or signed query."""
        return public_name(self.location)

    @property
    def remote(self) -> bool:
        return is_url(self.location) and not self.location.split("::")[-1].startswith("file:")

    @property
    def checked(self) -> set[Any]:
        """Where a reader notes what this process has already found sound."""
        return self._link.checked

    def load(self, key: str, parse: Callable[[bytes], Parsed], keep: bool = False) -> Parsed | None:
        """A file's content as `parse` gives it, or None if there is no such file.

        What `parse` refuses with a StoreError may have been cut short, and is fetched again. With
        `keep`, what it accepts is not fetched a second time by this process.
        """
        if not self.remote:
            return None if (data := self.read(key)) is None else parse(data)
        copies = self._link.copies
        if (data := copies.get(key)) is not None:
            return parse(data)
        for left in reversed(range(_FETCHES)):
            if (data := self.read(key)) is None:
                break
            try:
                parsed = parse(data)
            except StoreError:
                if left:
                    continue
                raise
            if keep:
                copies.put(key, data)
            return parsed
        return None

    def read(self, key: str) -> bytes | None:
        """A file's unchecked content, or None if there is no such file."""
        link = self._link
        # Every file but the root is asked for by someone who has already had the root.
        known = link.answered or key != "zarr.json"
        try:
            if not self.remote:
                return link.read(key)
            data = network.retried(
                lambda: link.read(key), None if known else network.FIRST_PATIENCE
            )
        except (FileNotFoundError, NotADirectoryError, KeyError):
            return None
        except MemoryError:
            raise
        except Exception as error:  # Each file system and decompressor has its own exceptions.
            reason = self._without_secrets(str(error)) or type(error).__name__
            failure = f"Could not read {key} from {self.name}: {reason}."
            if self.remote and known and network.may_pass(error):
                raise RunError(f"{failure} Once the server is back, repeat the command.") from None
            raise StoreError(f"{failure} Check the address, or copy the store again.") from None
        link.answered = True
        return data

    def _without_secrets(self, text: str) -> str:
        place, mark, query = self.location.partition("?")
        text = text.replace(mark + query, "") if query else text
        return text.replace(place.rstrip("/"), self.name.rstrip("/"))

    @property
    def _link(self) -> "_Link":
        with _FINDING:
            return _link_to(self)


class _Copies:
    """Fetched chunks, in a temporary file that has no name, and so cannot outlive the process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._places: dict[str, tuple[int, int]] = {}
        self._file: IO[bytes] | None = None
        self._end = 0

    def __del__(self) -> None:
        if self._file:
            self._file.close()

    def get(self, key: str) -> bytes | None:
        with self._lock:
            if not (self._file and key in self._places):
                return None
            start, size = self._places[key]
            self._file.seek(start)
            return self._file.read(size)

    def put(self, key: str, data: bytes) -> None:
        """Keeps a chunk while there is room. Without a copy it is merely fetched again."""
        with self._lock, suppress(OSError):
            if key not in self._places and self._end + len(data) < _room_for_copies():
                self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                self._file.seek(self._end)
                if self._file.write(data) == len(data):
                    self._places[key] = (self._end, len(data))
                    self._end += len(data)


def _room_for_copies() -> float:
    """As much as stays free in the temporary folder, or a little if that folder is in memory."""
    folder = Path(tempfile.gettempdir()).resolve()
    return min(shutil.disk_usage(folder).free, _limit_of(folder))


@functools.cache
def _limit_of(folder: Path) -> float:
    import psutil

    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return 2**28 if nearest and nearest.fstype == "tmpfs" else float("inf")


class _Link:
    """What one process holds of one opening of a store."""

    def __init__(self, source: Source) -> None:
        self.source, self.answered = source, False
        self.copies = _Copies()
        self.checked: set[Any] = set()
        self._lock = threading.Lock()

    def read(self, key: str) -> bytes:
        location = self.source.location
        if self.source.zipped:
            with self._lock:
                archive, prefix = self._archive
            return archive.read(prefix + key)
        if not is_url(location):
            return (Path(location) / key).read_bytes()
        if network.is_http(location):
            base, mark, query = location.partition("?")
            return network.http_get(f"{base.rstrip('/')}/{key}{mark}{query}").content
        with self._lock:
            system, path = self._file_system
        return system.cat_file(f"{path.rstrip('/')}/{key}" if path else key)

    @functools.cached_property
    def _file_system(self) -> tuple[Any, str]:
        import fsspec

        options, location = dict(self.source.options), self.source.location
        if network.is_http(last := location.split("::")[-1]) and not network.is_here(last):
            options[last.partition(":")[0]] = {"client_kwargs": {"trust_env": True}}
        system, path = fsspec.core.url_to_fs(location, **options)
        system.invalidate_cache()
        return system, path

    @functools.cached_property
    def _archive(self) -> tuple[zipfile.ZipFile, str]:
        """The open zip file, and the store's folder in it: most zip tools add one."""
        file: Any = self.source.location
        if network.is_http(file):
            file = network.http_file(file)
        elif is_url(file):
            system, path = self._file_system
            if "::" in file or not self.source.remote:
                file = system.open(path, "rb")
            else:  # fsspec's own files would read far ahead of each chunk
                file = network.RangedFile(
                    lambda span: system.cat_file(path, start=span.start, end=span.stop),
                    system.size(path),
                )
        try:
            archive = zipfile.ZipFile(file)
        except zipfile.BadZipFile as error:
            if self.source.remote:  # a server that gives no length may have cut it short
                raise ConnectionError(f"{error}, or it arrived incomplete") from None
            raise
        roots = [
            name.removesuffix("zarr.json")
            for name in archive.namelist()
            if name.rpartition("/")[2] == "zarr.json"
        ]
        depth = min((root.count("/") for root in roots), default=0)
        top = [root for root in roots if root.count("/") == depth]
        if len(top) > 1:
            raise ValueError(f"it has no single store at its top, but {', '.join(top)}")
        return archive, top[0] if top else ""


_link_to = functools.lru_cache(maxsize=8)(_Link)
