"""A whole run from Python, as the command line makes it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nfgrid.api.arguments import Cluster, Where, executor_of
from nfgrid.files.locations import writable_path
from nfgrid.recipe.loading import job_fingerprint, job_inputs, load_job
from nfgrid.recipe.pipeline import run_job
from nfgrid.runtime.folder import RunFolder


def run(
    source: Where,
    out: Where | None = None,
    *,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    report: bool = True,
    client: Cluster = None,
) -> Path:
    """Runs a recipe from start to finish, as `nfgrid run` does.

    Parameters
    ----------
    source
        A shipped recipe's name, a recipe file, or a grid store.
    out
        The run's folder, which may be an fsspec URL; by default `runs/NAME`.
    overrides
        Keys that replace the recipe's, each as `"solve.pmax=20"`.
    overwrite
        Whether to replace a different run in that folder.
    report
        Whether to draw the page and the figures, which `nfgrid report` can do later.
    client
        A dask `Client` or a scheduler's address; by default the work runs in this process.

    Returns
    -------
    Path
        The folder, which holds `levels.csv`, `report.html` and the stores.

    Examples
    --------
    >>> folder = nfgrid.run("h2s.zarr", "small", overrides=["solve.pmax=10", "report.states=[]"])
    >>> (folder / "levels.csv").exists()
    True
    """
    job = replace(load_job(source, overrides), report=report)
    path = writable_path(out or Path("runs", job.name))
    with (
        executor_of(client) as executor,
        RunFolder(path, job_fingerprint(job), overwrite, job_inputs(job)) as folder,
    ):
        run_job(job, folder, executor)
    return path
