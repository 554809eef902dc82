"""The default for a smooth statistic on replicate weights: the usual formula, with the interval of its scores."""

from dataclasses import replace

import numpy as np

from sppb.bootstrap.trials import Trial
from sppb.contracts import Selection
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import added
from sppb.inference.figures import Recomputed
from sppb.inference.readings import Figures
from sppb.methods.influences import Shaping, bare_figure, influences_of
from sppb.variance.from_replicate_weights import SuppliedWeights
from sppb.variance.linearised.first_order import FirstOrder
from sppb.variance.settings import DIRECT


def recompute(distributions: list[Distribution], source: SuppliedWeights, first_order: FirstOrder) -> Figures:
    """Each statistic again with each replicate's weights. Any imputation is redone to first order, and added."""
    estimates, parameters, _ = source.recomputed([Trial(one, None, Selection(0.0)) for one in distributions])
    each = [(one, k, own) for one in distributions for k, own in enumerate(influences_of(one, first_order))]
    imputation = first_order.with_imputation((one, influence.scores) for one, _, influence in each)
    additions = [imputation.additions(influence.scores) for *_, influence in each]
    if any(additions):
        # A tally of the domain's weights comes first, since it says what scale the replicates are on.
        counted = (added((0.0, one.ranked.share_scores(np.zeros(1, int)))) for one, *_ in each)
        errors = first_order.replicates([{**first, **more} for first, more in zip(counted, additions, strict=True)])
        estimates = estimates + errors * [[influence.unit] for *_, influence in each]

    found: Figures = {one: [] for one in distributions}
    for (one, k, influence), *replicates in zip(each, estimates, parameters, strict=True):
        again = Recomputed(replicates[0], replicates[1], source.variance)
        figure = bare_figure(source, one, k, again.error(), DIRECT)
        variance = (figure.standard_error / influence.unit) ** 2
        found[one].append(
            Shaping(source, first_order, one).figure(k, replace(figure, recomputed=again), influence, variance)
        )
    return found
