"""A user's Python code, packed so that a process without the user's files can run it."""

import ast
import atexit
import contextlib
import difflib
import hashlib
import importlib.machinery as machinery
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from nfgrid.errors import InputError
from nfgrid.surfaces.user_files import gather, is_foreign
from nfgrid.surfaces.workspace import lay_out

LOCK = threading.RLock()
"""Held while users' code loads or runs, because compiled routines are seldom thread-safe."""

_FOLDERS: dict[str, Path] = {}
_MODULES: dict[str, ModuleType] = {}


@dataclass(frozen=True)
class UserCode:
    """A named object in a Python file, with the content of the files that it needs.

    Every process runs a private copy, so editing the file does not change a run that has begun.
    Files that are not carried are read at `origin`, by the processes that see it.
    """

    name: str
    """As the user wrote it: "file.py:name"."""
    entry: str
    digest: str
    files: tuple[tuple[str, bytes], ...] = field(compare=False, repr=False)
    origin: Path = Path()
    """The folder from which the names of `entry` and `files` start."""
    foreign: bool = False
    """Whether it calls compiled routines or other programs."""

    @property
    def fingerprint(self) -> str:
        """A text that changes with the object's name and with any of the files."""
        return f"{self.digest}:{self._attribute}"

    @property
    def _attribute(self) -> str:
        return self.name.rpartition(":")[2].strip()

    @property
    def _key(self) -> str:
        return hashlib.sha256(repr((self.digest, self.origin)).encode()).hexdigest()[:16]

    def resolve(self) -> Any:
        """The named object. Its file is run once in each process, with JAX in 64 bits."""
        with LOCK:
            if self._key not in _MODULES:
                _MODULES[self._key] = self._import()
        found: Any = _MODULES[self._key]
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
        """Work in the code's own folder, where it may open files by a relative path."""
        home = (self._root() / self.entry).parent
        in_place = all(name.endswith(".py") for name, _ in self.files) and not self.foreign
        with LOCK, contextlib.ExitStack() as stack:
            if not (in_place and Path.cwd() == (self.origin / self.entry).parent):
                stack.enter_context(contextlib.chdir(home))
            yield

    def move_into(self, scratch: Path) -> Path:
        """Puts this process's copy under `scratch`, and returns the folder of the named file."""
        home = str(Path(self.entry).parent)
        _FOLDERS[self._key] = lay_out(scratch, self.origin, self.files, home, self.foreign)
        return _FOLDERS[self._key] / home

    def _root(self) -> Path:
        with LOCK:
            if self._key not in _FOLDERS:
                scratch = tempfile.mkdtemp(prefix="nfgrid-code-")
                atexit.register(shutil.rmtree, scratch, ignore_errors=True)
                self.move_into(Path(scratch))
        return _FOLDERS[self._key]

    def _import(self) -> ModuleType:
        root = self._root()
        entry, paths = root / self.entry, [root / name for name, _ in self.files]
        try:
            with self.beside_files(), in_64_bits(), _searching(root, entry), aside():
                return _import_privately(entry, paths, f"_nfgrid_user_{self._key}")
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.name} could not be loaded: {explain(error)}") from error


def aside() -> contextlib.AbstractContextManager[Any]:
    """Sends what users' code prints to standard error, since standard output is for results."""
    return contextlib.redirect_stdout(sys.stderr)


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
    digest = hashlib.sha256(repr((name, sums)).encode()).hexdigest()
    return UserCode(spec, name, digest, packed, Path(root), is_foreign(packed))


def in_64_bits() -> contextlib.AbstractContextManager[Any]:
    """JAX's scope for double precision. A process that has it throughout need not load JAX."""
    if os.environ.get("JAX_ENABLE_X64") == "1" and "jax" not in sys.modules:
        return contextlib.nullcontext()
    import jax

    return jax.enable_x64()


def explain(error: BaseException) -> str:
    """What a user's code raised, the line that raised it, and the likely fix."""
    frames = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    text = str(error).strip().split("\n")[0][:300]
    if isinstance(error, SyntaxError):
        frames, text = [(error.filename or "", error.lineno)], error.msg
    own = [f" in {Path(file).name}, line {line}" for file, line in frames if "nfgrid-code-" in file]
    for folder in list(_FOLDERS.values()):
        text = text.replace(f"{folder}{os.sep}", "")
    fix = ""
    if isinstance(error, ImportError):
        fix = " Install the package, or list your own module in the recipe's `files`."
    elif isinstance(error, OSError):
        fix = (
            " Open a file as Path(__file__).parent / NAME. If a worker cannot see it there, "
            "list it in the recipe's `files`."
        )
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


class _PrivateImports(ast.NodeTransformer):
    """Reads `import terms` as `from PACKAGE import terms`, for the modules beside a user's file."""

    def __init__(self, package: str, siblings: set[str]) -> None:
        self.package, self.siblings = package, siblings

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.ImportFrom:
        if not node.level and (node.module or "").partition(".")[0] in self.siblings:
            node.module = f"{self.package}.{node.module}"
        return node

    def visit_Import(self, node: ast.Import) -> list[ast.stmt]:
        statements: list[ast.stmt] = []
        for alias in node.names:
            top = alias.name.partition(".")[0]
            if top not in self.siblings:
                statements.append(ast.Import([alias]))
                continue
            private = ast.alias(f"{self.package}.{alias.name}", alias.asname or top)
            statements.append(ast.Import([private]))
            if not alias.asname:  # `import fit.core` gives the name to `fit`
                statements.append(ast.ImportFrom(self.package, [ast.alias(top)], 0))
        return [ast.fix_missing_locations(ast.copy_location(new, node)) for new in statements]


def _import_privately(entry: Path, paths: list[Path], package: str) -> ModuleType:
    """Import a file with its siblings inside `package`, so that two `terms.py` never mix."""
    folder = entry.parent
    suffixes = (".py", *machinery.EXTENSION_SUFFIXES)
    modules = [p for p in paths if p.name.endswith(suffixes) and p.is_relative_to(folder)]
    siblings = {p.relative_to(folder).parts[0].split(".")[0] for p in modules}

    class Loader(machinery.SourceFileLoader):
        def get_code(self, fullname: str) -> CodeType:
            others = siblings - {fullname.removeprefix(f"{package}.")}  # ase.py may import ase
            tree = ast.parse(self.get_data(self.path), self.path)
            return compile(_PrivateImports(package, others).visit(tree), self.path, "exec")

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
