"""The bytes of a store, wherever it lies: a folder, a zip file, or either behind a URL."""

import functools
import shutil
import tempfile
import threading
import uuid
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from nfgrid.errors import StoreError
from nfgrid.files.locations import is_url

_OPENING = threading.Lock()
_TIMEOUT = 60


@dataclass(frozen=True)
class Source:
    """A picklable address. Each process opens its own connection or archive on first use."""

    location: str
    zipped: bool
    # A file may be replaced between two openings, which therefore share no cached handle.
    opening: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def at(cls, source: str | Path) -> "Source":
        text = str(source)
        if is_url(text):
            named_zip = text.partition("?")[0].rstrip("/").lower().endswith(".zip")
            # In "zip://…::URL", fsspec itself opens the archive.
            return cls(text, named_zip and not text.startswith("zip:"))
        path = Path(text).expanduser().resolve()
        return cls(str(path), path.is_file())

    @property
    def name(self) -> str:
        """The location for messages, without a URL's password or signed query."""
        if not is_url(self.location):
            return self.location
        scheme, _, rest = self.location.partition("?")[0].partition("://")
        host, slash, path = rest.partition("/")
        return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"

    def read(self, key: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        try:
            return self._read(key)
        except (FileNotFoundError, NotADirectoryError, KeyError):
            return None
        except MemoryError:
            raise
        except Exception as error:  # Each file system and decompressor has its own exceptions.
            reason = str(error).replace(self.location, self.name) or type(error).__name__
            raise StoreError(
                f"Could not read {key} from {self.name}: {reason}. "
                "Check the address, or copy the store again."
            ) from error

    def _read(self, key: str) -> bytes:
        if self.zipped:
            with _OPENING:
                archive, prefix = _archive(self)
            return archive.read(prefix + key)
        if not is_url(self.location):
            return (Path(self.location) / key).read_bytes()
        system, path = _file_system(self)
        base, mark, query = path.partition("?") if _is_http(path) else (path, "", "")
        folder = f"{base.rstrip('/')}/" if base else ""
        return system.cat_file(folder + key + mark + query)


def _is_http(location: str) -> bool:
    return location.startswith(("http://", "https://"))


@functools.lru_cache(maxsize=8)
def _file_system(source: Source) -> tuple[Any, str]:
    import fsspec

    options = {}
    if _is_http(source.location):
        import aiohttp

        timeout = aiohttp.ClientTimeout(sock_connect=_TIMEOUT, sock_read=_TIMEOUT)
        options["client_kwargs"] = {"timeout": timeout}
    return fsspec.core.url_to_fs(source.location, **options)


def _seekable(source: Source) -> IO[bytes]:
    system, path = _file_system(source)
    if not _is_http(source.location):
        return system.open(path, "rb")
    import requests

    with requests.get(path, headers={"Range": "bytes=0-0"}, stream=True, timeout=_TIMEOUT) as reply:
        if reply.status_code == requests.codes.not_found:
            raise FileNotFoundError(path)
        reply.raise_for_status()
        if reply.status_code == requests.codes.partial_content:
            return system.open(path, "rb", block_size=2**16)
        # The server knows no ranges and is sending the whole archive, so keep it.
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        reply.raw.decode_content = True
        shutil.copyfileobj(reply.raw, copy)
        return copy


@functools.lru_cache(maxsize=8)
def _archive(source: Source) -> tuple[zipfile.ZipFile, str]:
    """The open zip file, and the store's folder in it: most zip tools add one."""
    archive = zipfile.ZipFile(_seekable(source) if is_url(source.location) else source.location)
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
