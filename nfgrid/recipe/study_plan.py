"""What a study will train and solve, and whether that makes sense, before any long work."""

from nfgrid.analysis.cuts import widened
from nfgrid.basis.count import basis_size
from nfgrid.errors import InputError
from nfgrid.host.executor import Capacity
from nfgrid.settings.study import Primer
from nfgrid.studies.case import Case
from nfgrid.studies.comparison import trained_in
from nfgrid.training.rules import training_rule
from nfgrid.training.schedule import check_states
from nfgrid.workflow.needs import Needs, require_countable, solving_needs, training_needs
from nfgrid.workflow.setup import Setup


def _check_primer(case: Case, primer: Primer) -> None:
    names = case.problem.molecule.coordinates.names
    if len(primer.polyad) != len(names):
        raise InputError(f"study.primer.polyad needs a weight for each of {', '.join(names)}.")
    if (size := basis_size(primer.polyad, primer.pmax)) < (states := case.training["states"]):
        raise InputError(
            f"The primer's basis has only {size} functions for {states} states. Raise "
            "study.primer.pmax."
        )


def check_plan(case: Case, setup: Setup) -> None:
    """Refuses a study whose keys contradict each other."""
    study = case.study
    largest = max(*case.bases, case.pmax)
    if study.kind != "cuts" and case.reference_pmax <= largest:
        raise InputError(
            f"The reference at solve.pmax = {case.reference_pmax} must be larger than every basis "
            f"that it judges, and one has P = {largest}. Raise solve.pmax, or leave it out."
        )
    if setup.recipe.flow.kind == "linear":
        raise InputError('A study compares flows. Leave out flow.kind = "linear".')
    if study.kind == "blocks" and setup.saved is not None:
        raise InputError("A study of blocks trains new flows. Leave out flow.source.")
    if study.kind == "targets":
        if (size := case.size(case.pmax)) < study.targets[-1]:
            raise InputError(
                f"study.targets asks for {study.targets[-1]} states, but the basis at train.pmax "
                f"= {case.pmax} has only {size} functions. Lower the one or raise the other."
            )
        if not case.solve.reoptimize_steps:
            raise InputError("Each target is trained for solve.reoptimize_steps. Raise it above 0.")
    if study.primer is not None:
        _check_primer(case, study.primer)
    if study.kind == "assignment":
        check_states(setup.problem, case.states, case.pmax, "train")


def plan(case: Case, setup: Setup, room: Capacity) -> list[tuple[str, Needs]]:
    """What each training and solve is for, and the memory that it needs."""
    problem, study, steps = setup.problem, case.study, []
    trained = {case.pmax, *(trained_in(case, pmax) for pmax in case.bases)}
    bases = [("Training", problem.basis(pmax)) for pmax in sorted(trained)]
    if study.refine is not None:
        bases.append(("Refining", problem.basis(study.refine)))
    if primer := study.primer:
        bases.insert(0, ("Primer", case.problem.with_polyad(primer.polyad).basis(primer.pmax)))
    for purpose, basis in bases:
        require_countable("the study's pmax", basis)
        points = training_rule(problem.molecule.dimension, setup.recipe.train.plan, 0)(basis).size
        states = min(max(setup.recipe.train.states or 1, *study.targets, 1), basis.polyad.size)
        steps.append((purpose, training_needs(basis, points, states, room)))
    solves = [("Solving", max(case.bases))]
    for purpose, pmax in solves + [("Reference", case.reference_pmax)] * (study.kind != "cuts"):
        basis, atoms = problem.basis(pmax), len(problem.molecule.atoms)
        wide = problem.contracted or (study.kind, purpose) == ("isomers", "Solving")
        basis, solver = widened(basis) if wide else basis, case.solve.solver
        needs = solving_needs(basis, atoms, setup.recipe.grid, solver, case.states, room)
        steps.append((purpose, needs.in_memory()))
    return steps
