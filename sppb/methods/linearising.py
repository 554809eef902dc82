"""The linearised method, which draws no resample: each figure's error is that of a weighted total of scores."""

from functools import partial

from sppb.estimands.distributions import Distribution, is_distorted
from sppb.estimands.estimand import Estimand
from sppb.inference.readings import Figures, Found
from sppb.methods.influences import plan_of_influences
from sppb.methods.quantiles import plan_of_quantiles
from sppb.methods.recomputing import recompute
from sppb.methods.scoring import carry_out
from sppb.support.blocks import map_blocks
from sppb.variance.from_replicate_weights import SuppliedWeights
from sppb.variance.linearised.first_order import FirstOrder
from sppb.variance.source import Source


def can_be_linearised(estimand: Estimand) -> bool:
    """A quantile can. A statistic needs an influence function, and only resamples show what imputing does to it."""
    return all(
        statistic is None or (statistic.influence is not None and not is_distorted(domain, statistic))
        for domain, _, statistic, _ in estimand.readings
    )


def is_plain_quantile(distribution: Distribution) -> bool:
    return distribution.statistic is None and not distribution.is_distorted


def split_off_recomputed(
    distributions: list[Distribution], source: Source, first_order: FirstOrder
) -> tuple[Figures, list[Distribution]]:
    """The figures that replicate weights give by computing a smooth statistic again, and the other distributions."""
    if not isinstance(source, SuppliedWeights):
        return {}, distributions
    smooth = [
        one
        for one in distributions
        if one.statistic and not (one.statistic.rests_on_quantiles or one.statistic.is_ragged)
    ]
    found = recompute(smooth, source, first_order) if smooth else {}
    return found, [one for one in distributions if one not in found]


def linearise(distributions: list[Distribution], source: Source) -> Found:
    first_order = source.first_order(textbook=False)
    recomputed, distributions = split_off_recomputed(distributions, source, first_order)

    # 1. Scores: a quantile follows the shares of the weight round it, and any other figure its influence function.
    quantiles = list(filter(is_plain_quantile, distributions))
    workers, rows = source.settings.workers, sum(len(one.rows) for one in quantiles)
    plans = dict(zip(quantiles, map_blocks(partial(plan_of_quantiles, source), quantiles, workers, rows), strict=True))
    plans |= {one: plan_of_influences(source, first_order, one) for one in distributions if one not in plans}

    # 2. Errors: the source gives those of all the totals at once, and each plan turns its own into figures.
    return Found(recomputed | carry_out(plans, first_order))
