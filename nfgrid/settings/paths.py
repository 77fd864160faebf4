"""The files that a recipe names."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nfgrid.files.locations import is_url
from nfgrid.settings.model import SHIPPED_FIELDS
from nfgrid.settings.recipe import Recipe

_FILE_KEYS = ("molecule.zmatrix", "molecule.files", "spectrum.measured")
_FUNCTION = re.compile(r"(.+\.py)(:\s*[\w.]+)", re.IGNORECASE)


def store_location(source: str, base: Path) -> str:
    """A store's URL as it stands, or its path joined to the folder `base`."""
    return source if is_url(source) else str(_from(base, source))


def local_path(location: str) -> Path | None:
    """The path on this machine behind a store's location, if there is one."""
    last = location.split("::")[-1].removeprefix("file://")
    return None if is_url(last) else Path(last)


def anchored(key: str, value: Any, base: Path) -> Any:
    """A recipe's `value` for `key`, with each relative path in it joined to the folder `base`."""
    if isinstance(value, list):
        return [anchored(key, item, base) for item in value]
    if isinstance(value, dict):
        return {name: anchored(f"{key}.{name.lower()}", v, base) for name, v in value.items()}
    if not isinstance(value, str) or not value:
        return value
    if key == "flow.source":
        return store_location(value, base)
    name = _file_name(key, value, base)
    return value if name is None else str(_from(base, name)) + value[len(name) :]


def named_files(recipe: Recipe, base: Path) -> list[tuple[str, Path]]:
    """Each key that names a file, with the file's path. Stores are not among them."""
    return [
        (key, _from(base, name))
        for key, value in _texts("", recipe.model_dump())
        if (name := _file_name(key, value, base)) is not None
    ]


def _file_name(key: str, value: str, base: Path) -> str | None:
    if key in _FILE_KEYS:
        return value
    if key == "model.force_field":
        return None if value.strip().lower() in SHIPPED_FIELDS else value
    if key in ("title", "molecule.wells", "flow.source"):
        return None
    if match := _FUNCTION.fullmatch(value):
        return match[1]
    # Elsewhere a word may name either a shipped table or the user's own file.
    is_file = "." in value and os.path.isfile(_from(base, value))  # noqa: PTH113 (never raises)
    return value if is_file else None


def _from(base: Path, name: str) -> Path:
    return base / os.path.expanduser(name)  # noqa: PTH111 (Path raises for an unknown user)


def _texts(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _texts(f"{key}.{name}".lstrip("."), item)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(key, item)
