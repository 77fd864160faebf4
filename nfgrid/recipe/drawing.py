"""A run's page and figures, drawn at its end or later by `nfgrid report`."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nfgrid.errors import InputError
from nfgrid.files.atomic import atomic_file, writing_to
from nfgrid.files.locations import public_name
from nfgrid.host.progress import task
from nfgrid.recipe.loading import Job, job_fingerprint, job_inputs, load_job, shipped_recipes
from nfgrid.runtime.folder import RunFolder

if TYPE_CHECKING:
    import xarray as xr

    from nfgrid.report.page import Folder

_COMMAND = "command.json"
"""What a study or an electronic run leaves in place of its page."""


def page_hint(folder: RunFolder, drawn: bool) -> str:
    """The sentence that says where the page is, or how to get it."""
    if drawn:
        return f"The report is {folder.name}/report.html."
    return f"`nfgrid report {folder.name}` draws the report."


def draw(
    folder: "Folder",
    groups: Mapping[str, "xr.Dataset"],
    citations: Sequence[str],
    states: Sequence[int] | None,
) -> None:
    """Writes the page of a vibrational run from the groups of its results store."""
    with task("Drawing the report"):
        from nfgrid.report import vibrational
        from nfgrid.report.page import write_report

        levels = groups["levels"]
        told, count = levels.attrs, levels.sizes["state"]
        if "force_field" in groups:
            from nfgrid.report.model import page

            head = told["title"], told["warnings"], told["setup"], citations
            body = page.tables(groups), page.figures(groups)
            return write_report(folder, *head, *body, summary=page.summary(levels))
        tables, figures, summary = [], [], vibrational.summary(levels)
        if "states" in groups:
            from nfgrid.report import rotational, spectra

            tables, figures = spectra.tables(groups), spectra.figures(folder.output("results.zarr"))
            summary = f"{rotational.summary(groups['states'])} At J = 0: {summary}"
        return write_report(
            folder,
            told.get("title", "Vibrational levels"),
            told.get("warnings", ()),
            told.get("setup", ()),
            citations,
            [*tables, *vibrational.tables(groups)],
            figures + vibrational.figures(groups, states and [n for n in states if n <= count]),
            told.get("notes", ()),
            summary,
        )


def postpone(job: Job, folder: RunFolder) -> None:
    """Notes the command of a run whose figures need more than its results store holds."""
    folder.write_text(_COMMAND, json.dumps({"source": job.source, "set": job.overrides}))


@dataclass(frozen=True)
class _CopiedFolder:
    """A run's folder that has lost its hidden record, and so has no lock."""

    path: Path

    def output(self, name: str) -> Path:
        return self.path / name

    def write_text(self, name: str, text: str) -> None:
        with atomic_file(self.path / name) as file:
            file.write(text.encode(errors="replace"))


def draw_later(path: Path) -> str:
    """`nfgrid report`: draws the page of the finished run in `path`, and says where it is."""
    path = path.parent if path.name == "results.zarr" else path
    name = public_name(path)
    if (path / _COMMAND).is_file():
        _repeat(path)
    elif (path / "results.zarr").exists():
        _from_results(path)
    elif (path / "summary.csv").exists() and (path / "report.html").exists():
        return f"{name}/report.html is already drawn."
    else:
        raise InputError(
            f"{name} holds no finished run: it has no results.zarr. Name a run's folder, such as "
            "runs/NAME, or repeat the `nfgrid run` command that was filling it."
        )
    return f"Wrote {name}/report.html."


def _from_results(path: Path) -> None:
    from nfgrid.store.reading import open_store

    store = open_store(path / "results.zarr", "results")
    recipe: dict[str, Any] = store.provenance.recipe
    if recipe.get("electronic"):
        if (path / "report.html").exists():
            return None
        raise InputError("Repeat the `nfgrid run` command to draw an electronic run's report.")
    groups = {name: store.dataset(name) for name in store.groups}
    drawn = groups, store.provenance.citations, (recipe.get("report") or {}).get("states")
    with writing_to(path):
        if not (path / ".nfgrid").exists():
            return draw(_CopiedFolder(path), *drawn)
        with RunFolder(path, store.provenance.fingerprint) as folder:
            folder.claim()
            return draw(folder, *drawn)


def _repeat(path: Path) -> None:
    """Runs the noted command again, which finds its work done and draws."""
    from nfgrid.recipe.pipeline import run_job
    from nfgrid.runtime.connect import connect

    try:
        noted = json.loads((path / _COMMAND).read_bytes())
        source, overrides = str(noted["source"]), [str(key) for key in noted["set"]]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path / _COMMAND} is damaged. Repeat the `nfgrid run` command without --no-report."
        ) from None
    job = load_job(source, overrides)
    if _may_name_code(job):
        # A folder that somebody sent must not get code run.
        raise InputError(
            f"The figures of {path} need code that {source} names, which `nfgrid report` never "
            "runs. Repeat the `nfgrid run` command without --no-report; it reuses finished work."
        )
    with RunFolder(path, job_fingerprint(job), inputs=job_inputs(job)) as folder, connect() as here:
        run_job(job, folder, here)
        (path / _COMMAND).unlink()


def _may_name_code(job: Job) -> bool:
    tables = job.recipe.model_dump_json(include={"molecule", "electronic", "study"})
    others = job.recipe.study.molecules if job.recipe.study else ()
    shipped = all(other.recipe in shipped_recipes() for other in others)
    return not shipped or bool(re.search(r"\w\s*:\s*[^\W\d]", tables))
