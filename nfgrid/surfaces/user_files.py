"""Find the modules, libraries and data that a user's Python file needs, without running it."""

import ast
import os
import re
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import decode_source
from pathlib import Path

from nfgrid.errors import InputError
from nfgrid.files.text import read_bytes, read_text

MAX_BYTES = 256 * 2**20
"""The most that a user's code may carry, over all of its files."""

_LIBRARY = re.compile(r"\.(so(\.\d+)*|dylib|dll|pyd)$")
_PLAIN = {"numpy", "scipy", "jax", "pandas", "sympy", "numba", "nfgrid", *sys.stdlib_module_names}
_PLAIN -= {"ctypes", "subprocess", "signal"}
_OUTSIDE = {"ctypeslib", "system", "popen", "chdir", "_exit", "abort", "kill"}


def is_foreign(files: Sequence[tuple[str, bytes]]) -> bool:
    """Whether the code may be more than Python on arrays: compiled, or another program."""
    own = {part.partition(".")[0] for name, _ in files for part in name.split("/")}
    for name, content in files:
        if _LIBRARY.search(name):
            return True
        for node in _nodes(content) if name.endswith(".py") else ():
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom) and not node.level:
                modules = [node.module or ""]
            packages = {module.partition(".")[0] for module in modules}
            word = getattr(node, "attr", None) or getattr(node, "name", None)
            if packages - _PLAIN - (own - {Path(name).stem}) or word in _OUTSIDE:
                return True
    return False


def _nodes(content: bytes) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(content)))
    except (SyntaxError, ValueError):
        return []  # Importing it reports the line.


def gather(entry: Path, listed: list[Path]) -> dict[Path, bytes]:
    """The content of `entry`, of the `listed` files, and of every file that those name."""
    found: dict[Path, bytes] = {}
    pending = [*listed, entry]
    size = 0
    while pending:
        path = Path(os.path.normpath(pending.pop()))
        if path in found:
            continue
        content = _source(path) if path.suffix == ".py" else read_bytes(path, "file")
        found[path] = content
        size += len(content)
        if size > MAX_BYTES:
            raise InputError(
                f"With {path}, the files of {entry.name} pass the limit of {MAX_BYTES >> 20} MiB. "
                "Put large files where every worker sees them, and open them by an absolute path."
            )
        if path.suffix == ".py":
            pending += _needs(path, content, entry)
        elif _LIBRARY.search(path.name):
            # Compiled code spells out the libraries it links to and the data files it opens.
            pending += [
                other
                for folder in {path.parent, entry.parent}
                for other in folder.glob("?*.*")
                if other.suffix != ".py" and os.fsencode(other.name) in content and other.is_file()
            ]
    return found


def _source(path: Path) -> bytes:
    """A module's bytes if Python accepts them, and else its text cleaned and saved as UTF-8."""
    content = read_bytes(path, "Python file")
    try:
        ast.parse(decode_source(content))
    except (SyntaxError, ValueError):
        return read_text(path, "Python file").encode()
    return content


def _needs(path: Path, content: bytes, entry: Path) -> Iterator[Path]:
    nodes = _nodes(content)
    texts = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    texts = {t for t in texts if re.fullmatch(r"[^\0\n]{1,200}", t)}
    names = {t.lstrip("/") for t in texts} - {""}  # as in folder + "/data.txt"
    folders = {path.parent, entry.parent}
    for _ in range(2):  # as in folder / "data" / "fit" / "terms.txt"
        folders |= {f / n for f in folders for n in names if os.path.isdir(f / n)}  # noqa: PTH112

    modules = [t for t in texts if t.isidentifier()]  # as in import_module("terms")
    for node in nodes:
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules += [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
            folders |= set(path.parents[: node.level])
    patterns = [_pattern(node) for node in nodes if isinstance(node, ast.JoinedStr)]

    for folder in folders:
        # np.ctypeslib.load_library takes a library's name without its suffix.
        candidates = [folder / (n + end) for n in names for end in ("", ".so", ".dylib", ".dll")]
        candidates += [file for module in modules for file in _module_files(folder, module)]
        candidates += [file for pattern in patterns if pattern for file in folder.glob(pattern)]
        yield from filter(os.path.isfile, candidates)


def _module_files(folder: Path, module: str) -> Iterator[Path]:
    for part in module.split("."):
        yield from (folder / (part + suffix) for suffix in (".py", *EXTENSION_SUFFIXES))
        folder = folder / part
        yield folder / "__init__.py"


def _pattern(node: ast.JoinedStr) -> str:
    """A glob for an f-string such as f"terms_{n}.txt", or "" if it names no particular files."""
    parts = (str(p.value) if isinstance(p, ast.Constant) else "*" for p in node.values)
    pattern = re.sub(r"\*+", "*", "".join(parts)).removeprefix("*/")
    return pattern if re.fullmatch(r"\w[\w*/-]{0,100}\.\w+", pattern) else ""
