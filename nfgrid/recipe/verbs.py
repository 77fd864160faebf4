"""The verbs of the command line. Each imports what it needs only once its input is known good."""

import argparse
import gc
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nfgrid.errors import InputError, RunError
from nfgrid.files.locations import is_url, public_name, writable_path
from nfgrid.host.progress import printable

MAX_WORKERS = 1024


class Verb(NamedTuple):
    """A line of help, a function that declares the arguments, and one that gives the output."""

    summary: str
    declare: Callable[[argparse.ArgumentParser], None]
    act: Callable[[argparse.Namespace], str]


def _worker_count(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= MAX_WORKERS):
        raise argparse.ArgumentTypeError(f"give a whole number from 1 to {MAX_WORKERS}")
    return int(text)


def _path(text: str) -> Path:
    if not text.strip():
        raise argparse.ArgumentTypeError("the path is empty")
    if is_url(text):
        raise argparse.ArgumentTypeError("give a local file here, and not a URL")
    return Path(text).expanduser() if text.startswith("~/") else Path(text)


def _target(text: str) -> Path:
    try:
        return writable_path(text if is_url(text) else _path(text))
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _declare_run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        nargs="?",
        metavar="SOURCE",
        help="a shipped recipe's name, a recipe file, or a grid store (a path or URL)",
    )
    add("--list", action="store_true", help="list the shipped recipes")
    add("--out", type=_target, metavar="DIR", help="the run's folder or URL (default: runs/NAME)")
    add("--overwrite", action="store_true", help="replace a different run in that folder")
    add(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="override one key, as in solve.pmax=[20,28]; may be repeated",
    )
    add("--dry-run", action="store_true", help="print what the job needs, and stop")
    add("--no-report", action="store_true", help="leave the page and figures to `nfgrid report`")
    _declare_cluster(parser)


def _declare_cluster(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=_worker_count, metavar="N", help="start a local dask cluster")
    where("--scheduler", metavar="ADDRESS", help="join an existing dask cluster")
    add("--dashboard", metavar="ADDRESS", help="where the dashboard of --workers listens")
    add(
        "--device",
        type=str.lower,
        choices=("auto", "cpu", "gpu"),
        default="auto",
        help="what to compute on (default: auto)",
    )


@contextmanager
def _importing() -> Iterator[None]:
    """Libraries' objects live for good, and searching them for garbage slows imports by a third."""
    modules = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        gc.enable()


def _start(arguments: argparse.Namespace) -> None:
    """What comes before the libraries are loaded."""
    if arguments.dashboard is not None and arguments.workers is None:
        raise InputError("--dashboard belongs to a local cluster. Add --workers N, or drop it.")

    from nfgrid.runtime.limits import respect_limits

    respect_limits()
    if arguments.workers or arguments.scheduler or arguments.device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"  # this process leaves the GPUs alone


def _run(arguments: argparse.Namespace) -> str:
    if arguments.list:
        return _list_recipes()
    if arguments.source is None:
        raise InputError("Name a recipe or a grid store. --list shows the shipped recipes.")
    _start(arguments)

    with _importing():
        from nfgrid.recipe.loading import job_fingerprint, job_inputs, load_job
        from nfgrid.runtime.folder import RunFolder

    job = replace(load_job(arguments.source, arguments.overrides), report=not arguments.no_report)
    out = arguments.out or Path("runs") / job.name
    folder = RunFolder(out, job_fingerprint(job), arguments.overwrite, job_inputs(job))
    with ExitStack() as stack:
        try:
            stack.enter_context(folder)
        except InputError as refusal:
            if not arguments.dry_run:
                raise
            logging.getLogger("nfgrid").warning("A real run would be refused. %s", refusal)

        with _importing():
            from nfgrid.recipe.pipeline import run_job
            from nfgrid.runtime.connect import connect

        executor = stack.enter_context(
            connect(arguments.workers, arguments.scheduler, arguments.device, arguments.dashboard)
        )
        return run_job(job, folder, executor, arguments.dry_run)


def _declare_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=_target, metavar="RUN", help="a finished run's folder")


def _report(arguments: argparse.Namespace) -> str:
    from nfgrid.recipe.drawing import draw_later

    return draw_later(arguments.run)


def _declare_check(parser: argparse.ArgumentParser) -> None:
    where = "the folder or URL in which to try a run (default: this folder)"
    parser.add_argument("--out", type=_target, default=Path(), metavar="DIR", help=where)
    _declare_cluster(parser)


def _check(arguments: argparse.Namespace) -> str:
    _start(arguments)
    from nfgrid.recipe.checkup.trials import Checkup
    from nfgrid.runtime.connect import connect

    cluster = arguments.workers, arguments.scheduler, arguments.device, arguments.dashboard
    checkup = Checkup(arguments.out, lambda: connect(*cluster))
    checkup.run()
    if checkup.failures:
        print(printable("\n".join(checkup.lines)))
        raise RunError("A check failed. If its cause is not plain, send us the report above.")
    return "\n".join([*checkup.lines, "Every check passed."])


def _list_recipes() -> str:
    from nfgrid.recipe.loading import shipped_recipes
    from nfgrid.recipe.syntax import read_tables

    titles = {name: read_tables(p)[0].get("title", "") for name, p in shipped_recipes().items()}
    width = max(map(len, titles), default=0)
    return "\n".join(f"{name:{width}}  {title}".rstrip() for name, title in titles.items())


def _declare_new(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", type=_path, default="recipe.toml", help="default: recipe.toml"
    )


def _new(arguments: argparse.Namespace) -> str:
    from nfgrid.recipe.starter import write_starter

    path = arguments.file
    if not (path.suffix or path.is_dir()):
        path = path.with_suffix(".toml")
    write_starter(path)
    return f"Wrote {path}. Edit it, then give it to `nfgrid run`."


def _declare_store(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", help="a store's path or URL")


def _info(arguments: argparse.Namespace) -> str:
    from nfgrid.store.tools import describe

    return describe(arguments.store)


def _verify(arguments: argparse.Namespace) -> str:
    from nfgrid.store.tools import verify

    return f"{public_name(arguments.store)}: all {verify(arguments.store):,} chunks are sound."


def _declare_pack(parser: argparse.ArgumentParser) -> None:
    _declare_store(parser)
    parser.add_argument(
        "file", nargs="?", type=_target, help="default: the store's name, with .zip"
    )


def _pack(arguments: argparse.Namespace) -> str:
    from nfgrid.store.tools import pack

    target = arguments.file or Path(f"{Path(public_name(arguments.store)).name}.zip")
    return f"Wrote {public_name(pack(arguments.store, target))}."


def _declare_export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "store", help="a run's grid.zarr for geometries, or results.zarr for levels"
    )
    parser.add_argument(
        "file",
        type=_target,
        help="geometries as .xyz, .extxyz or .csv, levels as ExoMol .states, lines as HITRAN .par, "
        "or a folder for --format",
    )
    parser.add_argument(
        "--format", type=str.lower, choices=("exomol",), help="a whole ExoMol data set in a folder"
    )


def _export(arguments: argparse.Namespace) -> str:
    from nfgrid.exchange.exomol import write_states
    from nfgrid.exchange.geometries import require_new, write_geometries
    from nfgrid.exchange.points import Points
    from nfgrid.formats.energy_files import XYZ

    store, file = arguments.store, arguments.file
    if arguments.format:
        from nfgrid.exchange.exomol_set import write_data_set

        return write_data_set(store, file)
    if not file.suffix:
        raise InputError(f"{public_name(file)} has no suffix. For a folder, add --format exomol.")
    require_new(file, (*XYZ, ".csv", ".states", ".par"))
    if file.suffix.lower() == ".par":
        from nfgrid.exchange.hitran import write_lines

        return f"Wrote {write_lines(store, file):,} lines to {public_name(file)}."
    if file.suffix.lower() == ".states":
        return f"Wrote {write_states(store, file):,} levels to {public_name(file)}."
    return f"Wrote {write_geometries(Points(store), file):,} geometries to {public_name(file)}."


def _declare_import(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", help="the grid store whose geometries were exported")
    add("files", nargs="+", type=_path, metavar="file", help="energies, as a table or extended XYZ")
    add("--out", required=True, type=_target, metavar="STORE", help="the new grid store")
    add("--unit", help="cm-1, hartree, rydberg, eV, kJ/mol or kcal/mol, unless the files say")
    add("--missing", type=_path, metavar="FILE", help="write the geometries that lack an energy")
    add(
        "--fill-above",
        type=float,
        metavar="HEIGHT",
        help="keep the old energy of a missing or failed point this many cm⁻¹ above the minimum",
    )
    add("--trust", action="store_true", help="keep energies that seem wrong, with a warning")


def _import(arguments: argparse.Namespace) -> str:
    from nfgrid.exchange.importing import import_energies
    from nfgrid.formats.energy_files import unit_named

    unit = None if arguments.unit is None else unit_named(arguments.unit, "--unit")
    return import_energies(
        arguments.store,
        arguments.files,
        arguments.out,
        unit,
        arguments.missing,
        arguments.fill_above,
        arguments.trust,
    )


VERBS = {
    "run": Verb("compute levels from a recipe or a grid store", _declare_run, _run),
    "report": Verb("draw a finished run's page and figures", _declare_report, _report),
    "check": Verb("test the devices, the cluster and the storage", _declare_check, _check),
    "new": Verb("write a commented starter recipe", _declare_new, _new),
    "info": Verb("describe a store", _declare_store, _info),
    "verify": Verb("check every chunk of a store", _declare_store, _verify),
    "pack": Verb("copy a store into one zip file", _declare_pack, _pack),
    "export": Verb("write a grid's geometries, levels or lines", _declare_export, _export),
    "import": Verb("make a grid store of energies computed elsewhere", _declare_import, _import),
}
