"""A user's Python code, packed so that a process without the user's files can run it."""

import builtins
import contextlib
import difflib
import hashlib
import importlib.machinery as machinery
import importlib.util
import os
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import jax

from nfgrid.errors import InputError
from nfgrid.surfaces.user_files import gather

LOCK = threading.RLock()
"""Held while users' code loads or runs, because compiled routines are seldom thread-safe."""

_FOLDERS: dict[str, tempfile.TemporaryDirectory[str]] = {}
_MODULES: dict[str, ModuleType] = {}


@dataclass(frozen=True)
class UserCode:
    """A named object in a Python file, with the content of the files that it needs.

    Every process runs a private copy, the first one included, so a file that was left behind
    is missed at once and not on a worker an hour later.
    """

    name: str
    """As the user wrote it: "file.py:name"."""
    entry: str
    digest: str
    files: tuple[tuple[str, bytes], ...] = field(compare=False, repr=False)

    @property
    def fingerprint(self) -> str:
        """A text that changes with the object's name and with any of the files."""
        return f"{self.digest}:{self._attribute}"

    @property
    def _attribute(self) -> str:
        return self.name.rpartition(":")[2].strip()

    def resolve(self) -> Any:
        """The named object. Its file is run once in each process, with JAX in 64 bits."""
        with LOCK:
            if self.digest not in _MODULES:
                _MODULES[self.digest] = self._import()
        found: Any = _MODULES[self.digest]
        for part in self._attribute.split("."):
            if not hasattr(found, part):
                names = [n for n in dir(found) if n[0] != "_" and callable(getattr(found, n, None))]
                near = difflib.get_close_matches(part, names) or names[:10]
                fix = (
                    f"Did you mean {' or '.join(near)}?" if near else "Define it at the top level."
                )
                raise InputError(f"{self.name}: the file defines no {part!r}. {fix}")
            found = getattr(found, part)
        return found

    @contextlib.contextmanager
    def beside_files(self) -> Iterator[None]:
        """Work in the code's own folder, if it has files that it may open by a relative path."""
        with LOCK, contextlib.ExitStack() as stack:
            if not all(name.endswith(".py") for name, _ in self.files):
                stack.enter_context(contextlib.chdir((self._root() / self.entry).parent))
            yield

    def _root(self) -> Path:
        if self.digest not in _FOLDERS:
            folder = tempfile.TemporaryDirectory(prefix="nfgrid-code-", ignore_cleanup_errors=True)
            for name, content in self.files:
                path = Path(folder.name, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
                path.chmod(0o700)  # it may be a program that the code starts
            _FOLDERS[self.digest] = folder
        return Path(_FOLDERS[self.digest].name)

    def _import(self) -> ModuleType:
        root = self._root()
        try:
            with self.beside_files(), jax.enable_x64(), _searching(root, root / self.entry):
                return _import_privately(root / self.entry, f"_nfgrid_user_{self.digest[:16]}")
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.name} could not be loaded: {explain(error)}") from error


def load_code(spec: str, base: Path, files: tuple[str, ...] = ()) -> UserCode:
    """Pack "file.py:name" and what it needs. `files` adds files, folders or globs under `base`."""
    file, _, attribute = (part.strip() for part in spec.rpartition(":"))
    if not file.endswith(".py") or not all(part.isidentifier() for part in attribute.split(".")):
        raise InputError(
            f"{spec!r} must name a Python file and an object in it, as in 'water.py:energy'."
        )
    base = Path(base).absolute()
    entry = Path(os.path.normpath(base / Path(file).expanduser()))
    found = gather(entry, [path for pattern in files for path in _listed(base, pattern)])
    root = os.path.commonpath([path.parent for path in found])
    packed = tuple(sorted((p.relative_to(root).as_posix(), data) for p, data in found.items()))
    name = entry.relative_to(root).as_posix()
    sums = [(path, hashlib.sha256(data).hexdigest()) for path, data in packed]
    return UserCode(spec, name, hashlib.sha256(repr((name, sums)).encode()).hexdigest(), packed)


def explain(error: BaseException) -> str:
    """What a user's code raised, the line that raised it, and the likely fix."""
    frames = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    text = str(error).strip().split("\n")[0][:300]
    if isinstance(error, SyntaxError):
        frames, text = [(error.filename or "", error.lineno)], error.msg
    own = [f" in {Path(file).name}, line {line}" for file, line in frames if "nfgrid-code-" in file]
    for folder in list(_FOLDERS.values()):
        text = text.replace(folder.name + os.sep, "")
    fix = ""
    if isinstance(error, ImportError):
        fix = " Install the package, or list your own module in the recipe's `files`."
    elif isinstance(error, OSError):
        fix = " List the file in the recipe's `files`, and open it as Path(__file__).parent / NAME."
    elif isinstance(error, SystemExit):
        fix = " Put a script's own commands under `if __name__ == '__main__':`."
    return f"{type(error).__name__}{own[-1] if own else ''}: {text.rstrip('.')}.{fix}"


def _listed(base: Path, pattern: str) -> list[Path]:
    path = base / Path(pattern).expanduser()
    matches = (
        [path] if path.exists() else Path(path.anchor).glob(str(path.relative_to(path.anchor)))
    )
    found = [p for match in matches for p in (match.rglob("*") if match.is_dir() else [match])]
    found = [p for p in found if p.is_file() and "__pycache__" not in p.parts]
    if not found:
        raise InputError(
            f"`files` lists {pattern!r}, but {base} holds no such file. Check its name."
        )
    return found


@contextlib.contextmanager
def _searching(root: Path, entry: Path) -> Iterator[None]:
    """Let imports by `importlib` or through `sys.path` work too, and leave no trace of them."""
    path, before = list(sys.path), set(sys.modules)
    sys.path.append(str(entry.parent))
    try:
        yield
    finally:
        sys.path[:] = [p for p in sys.path if p in path or not str(p).startswith(str(root))]
        for name in set(sys.modules) - before:
            file = str(getattr(sys.modules.get(name), "__file__", ""))
            if file.startswith(str(root)) and not name.startswith("_nfgrid_user_"):
                del sys.modules[name]


def _import_privately(entry: Path, package: str) -> ModuleType:
    """Import a file with its siblings inside `package`, so that two `terms.py` never mix."""
    folder = entry.parent
    suffixes = (".py", *machinery.EXTENSION_SUFFIXES)
    modules = [p for p in folder.rglob("*") if p.name.endswith(suffixes)]
    siblings = {p.relative_to(folder).parts[0].split(".")[0] for p in modules}

    def private_import(
        name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        top = name.partition(".")[0]
        own_name = f"{package}.{top}" == (globals or {}).get("__name__")  # ase.py imports ase
        if level or top not in siblings or own_name:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{package}.{top}"]

    class Loader(machinery.SourceFileLoader):
        def exec_module(self, module: ModuleType) -> None:
            vars(module)["__builtins__"] = {**vars(builtins), "__import__": private_import}
            super().exec_module(module)

    for place in {
        str(parent) for p in modules for parent in p.parents if parent.is_relative_to(folder)
    }:
        sys.path_importer_cache[place] = machinery.FileFinder(
            place, (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES), (Loader, [".py"])
        )
    sys.modules[package] = ModuleType(package)
    sys.modules[package].__path__ = [str(folder)]
    name = f"{package}.{entry.stem.replace('.', '_')}"
    spec = importlib.util.spec_from_file_location(name, entry, loader=Loader(name, str(entry)))
    assert spec is not None and spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
