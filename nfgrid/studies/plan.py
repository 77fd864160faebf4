"""What a study will train and solve, and whether that makes sense, before any long work."""

from nfgrid.errors import InputError
from nfgrid.solve.cuts import widened
from nfgrid.solve.needs import Needs, require_countable, solving_needs, training_needs
from nfgrid.solve.rules import training_rule
from nfgrid.solve.schedule import check_states
from nfgrid.studies.case import Case
from nfgrid.studies.ladder import trained_in


def check_plan(case: Case) -> None:
    study = case.study
    largest = max(*case.bases, case.pmax)
    if study.kind != "cuts" and case.reference_pmax <= largest:
        raise InputError(
            f"The reference at solve.pmax = {case.reference_pmax} must be larger than every basis "
            f"that it judges, and one has P = {largest}. Raise solve.pmax, or leave it out."
        )
    if case.flow.kind == "linear":
        raise InputError('A study compares flows. Leave out flow.kind = "linear".')
    if study.kind == "blocks" and case.start is not None:
        raise InputError("A study of blocks trains new flows. Leave out flow.source.")
    if study.kind == "targets":
        if (size := case.size(case.pmax)) < study.targets[-1]:
            raise InputError(
                f"study.targets asks for {study.targets[-1]} states, but the basis at train.pmax "
                f"= {case.pmax} has only {size} functions. Lower the one or raise the other."
            )
        if not case.solve.reoptimize_steps:
            raise InputError("Each target is trained for solve.reoptimize_steps. Raise it above 0.")
    if study.kind == "assignment":
        check_states(case.problem, case.states, case.pmax, "train")


def plan(case: Case, slots: int) -> list[tuple[str, Needs]]:
    """Each basis's purpose and needs. Trainings side by side each need their own memory."""
    problem, study, steps = case.problem, case.study, []
    trained = {case.pmax, *(trained_in(case, pmax) for pmax in case.bases), study.refine}
    for pmax in sorted(pmax for pmax in trained if pmax is not None):
        basis = problem.basis(pmax)
        require_countable("train.pmax" if pmax == case.pmax else "study.pmax", basis)
        points = training_rule(problem.molecule.dimension, case.train, 0)(basis).size
        states = min(max(case.train.states or 1, *study.targets, 1), basis.polyad.size)
        steps.append(("Training", training_needs(basis, points, states, slots)))
    solves = [("Solving", max(case.bases))]
    for purpose, pmax in solves + [("Reference", case.reference_pmax)] * (study.kind != "cuts"):
        basis, atoms = problem.basis(pmax), len(problem.molecule.atoms)
        wide = problem.contracted or (study.kind, purpose) == ("isomers", "Solving")
        basis, solver = widened(basis) if wide else basis, case.solve.solver
        steps.append((purpose, solving_needs(basis, atoms, case.grid, solver, case.states, slots)))
    return steps
