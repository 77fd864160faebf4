"""The quadratures of solving, where a recipe does not set them."""

from nfgrid.basis.quadrature import Rule
from nfgrid.settings.vibrational import GridSettings
from nfgrid.training.rules import default_rule, stride_of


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
