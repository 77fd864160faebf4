"""The quadratures of solving, where a recipe does not set them."""

from typing import NamedTuple

from nfgrid.basis.polyad import Basis
from nfgrid.basis.quadrature import Quadrature, Rule
from nfgrid.settings.vibrational import GridSettings
from nfgrid.training.rules import default_rule, stride_of


class GridPlan(NamedTuple):
    """A basis, the same with any margin, and the quadratures "grid" and "check" for both.

    A `nested` plan has a "grid" of nested nodes alone, and these attributes for its store.
    """

    basis: Basis
    whole: Basis
    grids: dict[str, Quadrature]
    nested: dict[str, object] | None = None
    sliced: bool = False
    """Whether the grids serve only a straight chain's states of ℓ = 0."""


def solving_rules(dimension: int, settings: GridSettings) -> tuple[Rule, Rule]:
    """The rule for the levels, and a coarser one whose difference from it bounds its error."""
    rule, stride = default_rule(dimension), stride_of(dimension)
    kind = rule.kind if settings.kind == "auto" else settings.kind
    extra = rule.extra + stride + (2 if dimension <= 3 else 1)
    extra = extra if settings.extra_points is None else settings.extra_points
    threshold = (
        (rule.threshold or 1e-6) / (1000 if dimension <= 3 else 30)
        if settings.prune is None
        else settings.prune
    )
    other = extra - stride if extra >= stride else extra + 1
    return Rule(kind, extra, threshold), Rule(kind, other, 3 * threshold)


def polyad_plan(basis: Basis, settings: GridSettings) -> GridPlan:
    grid, check = solving_rules(len(basis.families), settings)
    return GridPlan(basis, basis, {"grid": grid(basis), "check": check(basis)})
