"""The paper's plug-in bandwidth: the best one for a quantile of normal data."""

from collections.abc import Sequence

from sppb.contracts import Problem, Selection, Selector
from sppb.engine.summaries import moments, quantiles_at
from sppb.selectors.reference import by_domain, normal_constant


def select_all(problems: Sequence[Problem]) -> list[Selection]:
    selections = []
    for own in by_domain(problems):
        first = own[0]
        (mean, sigma), size = moments(first.values, first.weights), first.effective_size
        for quantile in quantiles_at(first.values, first.cumulative, [one.p or 0.5 for one in own]).tolist():
            constant = normal_constant(sigma, (quantile - mean) / sigma, first.kernel.roughness) if sigma > 0 else 0.0
            selections.append(Selection(constant * size**-0.2, {"constant": constant, "effective_size": size}))
    return selections


def select(problem: Problem) -> Selection:
    return select_all([problem])[0]


PLUGIN = Selector("plugin", select, select_all=select_all, description="The paper's normal-reference formula")
