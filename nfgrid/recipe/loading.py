"""From a source and its overrides to a validated job. Nothing that a recipe names is run here."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nfgrid.basis.count import basis_size
from nfgrid.errors import InputError
from nfgrid.files import shipped
from nfgrid.files.locations import is_store, is_url
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.recipe.syntax import line_of, parse_override, read_tables
from nfgrid.settings import paths
from nfgrid.settings.recipe import Recipe
from nfgrid.settings.validation import suggestion, table_model, validate

if TYPE_CHECKING:
    from nfgrid.store.schema import Provenance


@dataclass(frozen=True)
class Job:
    """A recipe ready to run.

    The recipe's paths are relative to `base`, or absolute. If `store` is set, the levels come from
    that grid store, and the files that its recipe names must not be opened.
    """

    name: str
    recipe: Recipe
    base: Path
    store: str | None = None
    overrides: tuple[str, ...] = ()
    source: str = ""
    """A name or an absolute path from which `load_job` makes this job again."""
    report: bool = True
    """Whether the run draws its page and figures."""


def shipped_recipes() -> dict[str, Path]:
    """The file of each shipped recipe, by name."""
    return {path.stem: path for path in sorted(shipped.RECIPES.glob("*.toml"))}


def load_job(source: str | Path, overrides: Sequence[str] = ()) -> Job:
    """The job for a shipped recipe's name, a recipe file or a grid store, with "KEY=VALUE"s set."""
    source = str(source)
    file = _recipe_file(source)
    if file is None:
        store = paths.store_location(source, Path.cwd())
        name, base = _store_name(store), Path.cwd()
        tables, text = _stored_tables(store), ""
    else:
        store, name, base = None, file.stem, file.absolute().parent
        tables, text = read_tables(file)
    overridden = [_override(tables, override, store is not None) for override in overrides]

    def origin(key: tuple[str, ...]) -> str:
        for parts, override in reversed(list(zip(overridden, overrides, strict=True))):
            if key and (key[: len(parts)] == parts or parts[: len(key)] == key):
                return f"--set {override[:200]}"
        line = line_of(key, text)
        return f"{source}, line {line}" if line else source

    recipe = validate(tables, origin)
    if store is None:
        for key, fault in _faults(recipe, base):
            raise InputError(f"{origin(tuple(key.split('.')))}: {fault}")
    again = store or (
        name if file == shipped_recipes().get(name) else str(base / str(file and file.name))
    )
    return Job(name, recipe, base, store, tuple(overrides), again)


def job_inputs(job: Job) -> list[Path]:
    """The files and local stores that the job reads."""
    stores = (paths.local_path(location) for location in _stores(job))
    return [*(path for _, path in _files(job)), *filter(None, stores)]


def job_fingerprint(job: Job) -> str:
    """A hash of the resolved recipe, of the files it names, and of the stores it reads."""
    parts = [job.recipe.model_dump_json(exclude={"report"})]
    parts += ["automatic training"] * job.recipe.train.automatic
    for key, path in _files(job):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file() and "__pycache__" not in file.parts:
                parts.append(_digest(file, key))
    parts += [_provenance(location).fingerprint for location in _stores(job)]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _digest(path: Path, key: str) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{key} names {path}, which cannot be read: {error.strerror}.") from None


def _files(job: Job) -> list[tuple[str, Path]]:
    return [] if job.store else paths.named_files(job.recipe, job.base)


def _stores(job: Job) -> list[str]:
    if job.store:
        return [job.store]
    source = job.recipe.flow.source
    return [paths.store_location(source, job.base)] if source else []


def _recipe_file(source: str) -> Path | None:
    """The recipe file that `source` stands for, or None if it is a store."""
    if is_url(source):
        return None
    path, known = Path(os.path.expanduser(source)), shipped_recipes()  # noqa: PTH111
    try:
        if not path.is_file() and source.lower() in known:
            return known[source.lower()]
        if (path / "grid.zarr").exists():
            raise InputError(f"{source} is a run's folder. Its grid store is {path / 'grid.zarr'}.")
        if is_store(str(path)):
            return None
        if source and path.exists():
            return path
        nearby = [str(file) for file in path.parent.glob("*.toml")]
    except OSError as error:
        raise InputError(f"{source[:200]} cannot be read: {error.strerror}.") from None
    raise InputError(
        f"'{source}' is not a shipped recipe, a recipe file or a grid store."
        f"{suggestion(source, [*known, *nearby])} --list shows the shipped recipes."
    )


def _store_name(location: str) -> str:
    path = Path(location.split("?")[0])
    name = path.name.removesuffix(".zip").removesuffix(".zarr")
    return (
        f"{path.parent.name}_{name}" if name in ("grid", "results") else name.strip(".") or "grid"
    )


def _provenance(location: str, kind: str | None = None) -> "Provenance":
    from nfgrid.store.reading import open_store

    return open_store(location, kind).provenance


def _stored_tables(location: str) -> dict[str, Any]:
    from nfgrid.store.reading import open_store

    store = open_store(location)
    solvable = store.kind in ("grid", "radial") or "matrices" in store.groups
    return (store.provenance if solvable else _provenance(location, "grid")).recipe


def _override(tables: dict[str, Any], override: str, of_store: bool) -> tuple[str, ...]:
    parts, value, written = parse_override(override)
    field = Recipe.model_fields.get(parts[0])
    if (
        of_store
        and field is not None
        and parts[0] not in ("solve", "report", "rotation", "spectrum")
    ):
        raise InputError(
            f"--set {override}: a grid store fixes the molecule, basis, flow and grid, so only "
            "solve.* keys can be set, and report.*, rotation.* and spectrum.*. Run the recipe "
            "itself to change anything else."
        )
    if parts == ("title",) and not isinstance(value, str):
        value = written
    if len(parts) == 1 and isinstance(value, dict) and field and table_model(field.annotation):
        raise InputError(f"--set {override}: set one key at a time, as in --set solve.pmax=20.")
    table = tables
    for part in parts[:-1]:
        if table.get(part) is None:
            table[part] = {}
        table = table[part]
        if not isinstance(table, dict):
            raise InputError(f"--set {override}: '{part}' is a single key, not a table of keys.")
    table[parts[-1]] = paths.anchored(".".join(parts), value, Path.cwd())
    return parts


def _faults(recipe: Recipe, base: Path) -> list[tuple[str, str]]:
    """What is wrong with the atoms and files that a recipe names, by key."""
    faults = []
    named = recipe.study is not None and recipe.study.molecules
    if not (recipe.molecule or recipe.electronic or recipe.model or named):
        faults.append(("molecule", "there is no [molecule] table. `nfgrid new` writes a starter."))
    for atom in (recipe.molecule and recipe.molecule.atoms) or ():
        try:
            parse_atom(atom)
        except InputError as error:
            faults.append(("molecule.atoms", f"in molecule.atoms: {error}"))
    for key, path in paths.named_files(recipe, base):
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for some bad names)
            rule = "Paths in a recipe start at its folder, and those in --set at the working one."
            faults.append((key, f"{key} names the file {path}, which does not exist. {rule}"))
        elif path.is_dir() and key != "molecule.files":
            faults.append((key, f"{key} names {path}, which is a folder. Name a file in it."))
    return faults + _too_many_states(recipe)


def _too_many_states(recipe: Recipe) -> list[tuple[str, str]]:
    """Where the recipe fixes the basis, this is known without a survey of the surface."""
    train, solve, weights = recipe.train, recipe.solve, recipe.basis.polyad
    wanted = {
        "train": (train.states or solve.states, train.pmax if train.steps else None),
        "solve": (solve.states or train.states, solve.pmax[-1] if solve.pmax else None),
    }
    return [
        (
            f"{table}.pmax",
            f"{states} states are wanted, but the basis at {table}.pmax = {pmax} has only {size} "
            f"functions. Lower {table}.states or raise {table}.pmax.",
        )
        for table, (states, pmax) in wanted.items()
        if weights and states and pmax is not None and states > (size := basis_size(weights, pmax))
    ]
