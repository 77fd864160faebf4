"""Checks the API's keywords as a recipe's keys are checked, and opens what they name."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeVar

from nfgrid.errors import InputError
from nfgrid.files.atomic import make_folder, writing_to
from nfgrid.files.locations import MARKER, is_remote, public_name, writable_path
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.runtime.checkpoint import CheckpointFile
from nfgrid.runtime.connect import as_executor, connect
from nfgrid.settings.base import canonical_key
from nfgrid.settings.recipe import Recipe
from nfgrid.settings.validation import suggestion, table_model, validate
from nfgrid.store.reading import open_store

if TYPE_CHECKING:
    from distributed import Client

Where: TypeAlias = str | Path
Cluster: TypeAlias = "Client | str | Executor | None"

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def recipe_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """As in a recipe, a keyword may be in any letter case, and a misspelt one is an InputError."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*values: Any, **keywords: Any) -> Result:
        keywords = {canonical_key(key): value for key, value in keywords.items()}
        for key in keywords.keys() - known:
            name = function.__qualname__.removesuffix(".__init__")
            raise InputError(f"nfgrid.{name} has no keyword '{key}'.{suggestion(key, known)}")
        return function(*values, **keywords)

    return checked


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers, and paths, as a recipe file would give them."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def recipe_of(caller: str, base: Recipe | None, given: Mapping[str, Any], *tables: str) -> Recipe:
    """`base`, with the named tables made anew from those of `given` that are their keys.

    A value of None leaves its key to the recipe's default.
    """
    found = base.model_dump(exclude_unset=True) if base else {}
    for table in tables:
        model = table_model(Recipe.model_fields[table].annotation)
        assert model is not None
        found[table] = {k: _plain(given[k]) for k in model.model_fields if given.get(k) is not None}
    return validate(found, lambda _: f"nfgrid.{caller}")


def executor_of(client: Cluster) -> contextlib.AbstractContextManager[Executor]:
    """Where the work runs. A connection to an address is closed again on leaving."""
    if isinstance(client, str):
        return connect(scheduler=client)
    return contextlib.nullcontext(as_executor(client))


def checkpoint_of(place: Where | Checkpoint | None, *inputs: object) -> Checkpoint | None:
    """The checkpoint in `place` that only work on the same inputs reads back."""
    if isinstance(place, str | Path):
        place = CheckpointFile(writable_path(place).absolute() / "checkpoint.npz", "")
    return place and place.child(hashlib.sha256(repr(inputs).encode()).hexdigest()[:32])


def free_path(path: Where, overwrite: bool) -> Path:
    """A place for a new store. Only a store of nfgrid's is ever replaced."""
    path = writable_path(path).absolute()
    with writing_to(path):
        # Behind a URL, an interrupted store lies at its own address, and is resumed there.
        taken = path.exists() and not (is_remote(path) and (path / MARKER).exists())
    if taken:
        if not overwrite:
            raise InputError(f"{public_name(path)} exists. Choose another, or pass overwrite=True.")
        open_store(path)
    make_folder(path.parent)
    return path
