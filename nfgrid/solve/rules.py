"""The quadratures of training and of solving, where a recipe does not set them."""

from nfgrid.basis.quadrature import Rule
from nfgrid.settings import GridSettings, TrainSettings


def _default(dimension: int) -> Rule:
    """Training's rule. An extra point on every axis costs little in few dimensions."""
    if dimension <= 2:
        return Rule("product", 16, 0.0)
    return Rule("pruned", 4, 1e-6) if dimension == 3 else Rule("pruned", 0, 3e-4)


def _stride(dimension: int) -> int:
    """Between a grid and its check. It is odd, so that their nodes interleave."""
    return 7 if dimension <= 2 else 3 if dimension == 3 else 1


def training_rule(dimension: int, settings: TrainSettings, fineness: int) -> Rule:
    rule = _default(dimension)
    extra = rule.extra if settings.extra_points is None else settings.extra_points
    return Rule(rule.kind, extra + fineness * _stride(dimension), rule.threshold / 10**fineness)


def solving_rules(dimension: int, settings: GridSettings) -> tuple[Rule, Rule]:
    """The rule for the levels, and a coarser one whose difference from it bounds its error."""
    rule, stride = _default(dimension), _stride(dimension)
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
