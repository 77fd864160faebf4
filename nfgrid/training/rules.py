"""The quadratures on which a flow is trained."""

from nfgrid.basis.quadrature import Rule
from nfgrid.training.plan import TrainingPlan


def default_rule(dimension: int) -> Rule:
    """Training's rule. An extra point on every axis costs little in few dimensions."""
    if dimension <= 2:
        return Rule("product", 16, 0.0)
    return Rule("pruned", 4, 1e-6) if dimension == 3 else Rule("pruned", 0, 3e-4)


def stride_of(dimension: int) -> int:
    """Between a grid and its check. It is odd, so that their nodes interleave."""
    return 7 if dimension <= 2 else 3 if dimension == 3 else 1


def training_rule(dimension: int, settings: TrainingPlan, fineness: int) -> Rule:
    rule = default_rule(dimension)
    extra = rule.extra if settings.extra_points is None else settings.extra_points
    return Rule(rule.kind, extra + fineness * stride_of(dimension), rule.threshold / 10**fineness)
