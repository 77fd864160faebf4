"""TOML as people type it: recipe files and --set overrides, to plain tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from nfgrid.errors import InputError
from nfgrid.files.text import read_text
from nfgrid.settings.base import canonical_key

MAX_RECIPE_BYTES = 2**20

_STRAIGHT = str.maketrans("“”„«»‘’‚", '"""""\'\'\'')
_BOOLEAN = re.compile(r"(=\s*)(true|false)(?=\s*(#.*)?$)", re.IGNORECASE | re.MULTILINE)
_HINTS = (
    (r"=\s*[+-]?\d+,\d", "Write a decimal point, as in 0.9, and no thousands separator."),
    (r"\\", "Write paths with forward slashes, or in 'single quotes'."),
    (r"\[.*;.*\]", "Separate the items of a list with commas, and write decimal points."),
    (r"[=\[,]\s*[+-]?\.\d|\d\.(?![\d\w])", "Write digits on both sides of a decimal point."),
    (r"=\s*\[?\s*[^\W\d]", 'Put text in straight quotes, as in "valence".'),
    (r"^[^=\[]*$", "Write each line as key = value or [table], and start a comment with #."),
)


def read_tables(path: Path) -> tuple[dict[str, Any], str]:
    """A recipe file's tables, with keys as the models spell them, and the file's text."""
    text = read_text(path, "recipe", limit=MAX_RECIPE_BYTES)
    try:
        tables = _parse(text)
    except ValueError as error:
        raise InputError(_explain(error, text, path)) from None
    tables = _respell(tables, path)
    return {k: _respell(v, path) if isinstance(v, dict) else v for k, v in tables.items()}, text


def parse_override(override: str) -> tuple[tuple[str, ...], Any, str]:
    """The key's parts, the value, and the value as written, of "table.key=value"."""
    key, equals, written = override.partition("=")
    parts, written = tuple(map(canonical_key, key.split("."))), written.strip()
    if not (equals and all(parts)):
        raise InputError(f"--set {override}: write KEY=VALUE, as in --set solve.pmax=20.")
    try:
        (value,) = _parse(f"value = {written}").values()
    except ValueError:
        value = written
        if re.fullmatch(r"\[[^\[\]\"']*\]", written):
            # The shell has taken the quotes off a list of words.
            value = [parse_override(f"item={item}")[1] for item in written[1:-1].split(",")]
    return parts, value, written


def line_of(key: tuple[str, ...], text: str) -> int | None:
    """The number of the line on which a table or key is written, if it has a line of its own."""
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), 1):
        if match := re.match(r"\s*+(?:\[++([\w. -]++)\]|([\w. -]++)=)", line):
            parts = tuple(map(canonical_key, (match[1] or match[2]).split(".")))
            if match[1]:
                table = parts
            if (parts if match[1] else table + parts) == tuple(map(canonical_key, key)):
                return number
    return None


def _parse(text: str) -> dict[str, Any]:
    """Valid TOML is read as it stands; curly quotes and True are mended only where it is not."""
    for attempt in (text, _lower_booleans(text)):
        try:
            return _loads(attempt)
        except ValueError:
            continue
    return _loads(_lower_booleans(text).translate(_STRAIGHT))


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("Brackets are nested too deeply") from None


def _lower_booleans(text: str) -> str:
    return _BOOLEAN.sub(lambda match: match[1] + match[2].lower(), text)


def _respell(table: dict[str, Any], path: Path) -> dict[str, Any]:
    respelt = {}
    for written, value in table.items():
        if canonical_key(written) in respelt:
            raise InputError(f"{path}: '{written}' is given twice, in two spellings. Keep one.")
        respelt[canonical_key(written)] = value
    return respelt


def _explain(error: ValueError, text: str, path: Path) -> str:
    if path.suffix.lower() in (".zmat", ".xyz", ".gjf", ".com", ".py"):
        return f"{path} is not a recipe. Name it in one; `nfgrid new` writes a starter."
    match = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
    if match is None:
        return f"{path} is not valid TOML: {error}. Look for an unclosed quote or bracket."
    line = text.split("\n")[int(match[2]) - 1].strip()[:200]
    if re.search("overwrite|twice", match[1]):
        hint = "It is given twice; keep one."
    else:
        hint = next((hint for sign, hint in _HINTS if re.search(sign, line.split("#")[0])), "")
    return f"{path}, line {match[2]} is not valid TOML ({match[1]}):\n    {line}\n{hint}".rstrip()
