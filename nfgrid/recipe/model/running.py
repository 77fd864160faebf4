"""The run of a force field in normal coordinates."""

import logging

from nfgrid.host.executor import Executor
from nfgrid.host.progress import printable
from nfgrid.recipe.loading import Job
from nfgrid.recipe.outputs import write_files
from nfgrid.report.model.page import summary
from nfgrid.report.tables import level_columns, plain_text
from nfgrid.runtime.display import collect_warnings
from nfgrid.runtime.folder import RunFolder
from nfgrid.store.schema import Provenance
from nfgrid.workflow.model.calculation import Calculation, citations, load_field
from nfgrid.workflow.model.forecast import forecast

_SHOWN = 20
_COLUMNS = ("state", "energy", "excitation", "error", "modes", "weight", "symmetry")


def run_model(job: Job, folder: RunFolder, executor: Executor, dry_run: bool) -> str:
    """The closing text, or for a dry run what the job needs."""
    recipe, model = job.recipe, job.recipe.model
    assert model is not None
    with collect_warnings() as warnings:
        field = load_field(model.force_field, job.base).up_to(model.degree)
        calculation = Calculation(field, recipe.solve)
        lines = [printable(line) for line in calculation.describe()]
        if dry_run:
            return "\n".join([*lines, forecast(calculation, executor)])
        for line in lines:
            logging.getLogger("nfgrid").info("%s", line)
        folder.claim()
        groups = calculation.solve(executor, folder.checkpoint("model"))
        levels = groups["levels"]
        levels.attrs |= {"title": recipe.title or job.name, "setup": lines}
        cited = citations(model.force_field)
        provenance = Provenance(recipe.model_dump(mode="json"), folder.fingerprint, cited)
        ending = write_files(job, folder, groups, provenance, warnings, None)
    columns = level_columns(levels.isel(state=slice(_SHOWN)))
    table = plain_text({name: columns[name] for name in _COLUMNS}, 4)
    return f"{table}\n\n{summary(levels)}\n{ending}"
