"""The bootstrap: the paper's Algorithm 1 on a design, or the usual formula on replicate weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppb.bootstrap.smoothing import mean_bandwidth
from sppb.bootstrap.trials import Trial
from sppb.contracts import Selection
from sppb.engine.tuning import TUNING
from sppb.estimands.distributions import ORIGINAL, Resampled, distributions_of
from sppb.estimands.estimator import Estimator
from sppb.estimands.proportions import Proportions
from sppb.estimands.quantiles import Quantiles
from sppb.inference.figures import Figures
from sppb.methods.allowances import clusters_of, warnings_of_clusters
from sppb.methods.influences import plain_figures
from sppb.methods.selector_calls import SelectorCalls
from sppb.support.arrays import offsets
from sppb.support.columns import objects
from sppb.variance.errors import Recomputed
from sppb.variance.from_design import PseudoPopulation
from sppb.variance.from_replicate_weights import SuppliedWeights
from sppb.variance.settings import BOOTSTRAP, DIRECT
from sppb.variance.source import Source


def _as_drawn(trial: Trial) -> Trial:
    """The numbers of labels get no noise. Nor does a quantile whose rule interpolates across large ties."""
    distribution, p = trial.distribution, trial.p
    if distribution.statistic and isinstance(distribution.statistic.estimators[0], Proportions):
        return Trial(replace(distribution, scale=ORIGINAL), None, replace(trial.selection, bandwidth=0.0))
    if p is None or not distribution.domains.ranked.interpolates:
        return trial
    quantile = Quantiles.of(distribution.domains.take(np.array([distribution.domain])), p)
    (below,), (through,) = quantile.ties()
    if through - below < TUNING.heap * np.sqrt(p * (1 - p) / distribution.effective_size):
        return trial
    own = replace(
        distribution, levels=[], statistic=Resampled((quantile,)), estimates=quantile.estimates, scale=ORIGINAL
    )
    return Trial(own, None, Selection(0.0))


def resample(estimators: Sequence[Estimator], source: Source, smoothed: bool = True) -> tuple[list[Figures], int]:
    """The figures, and how many resamples missed a calibration total."""
    (distributions, places), selector = distributions_of(estimators), SelectorCalls(source)

    # 1. Scale and bandwidths: each domain is put on the scale on which it is smoothed, and the selector chooses a
    # bandwidth for each quantile or statistic.
    if smoothed:
        problems = selector.problems(distributions)
        trials, slopes = selector.select(problems), [problem.slope for problem in problems]
    else:
        selections = [Selection(0.0, {"effective_size": one.effective_size}) for one in distributions]
        trials = [Trial(one, p, own) for one, own in zip(distributions, selections, strict=True) for p in one.wanted]
        slopes = [1.0] * len(trials)
    widths, scales = [trial.width for trial in trials], [trial.distribution.scale.name for trial in trials]

    # 2. Replicates: the source smooths and resamples all the figures together. Quantiles then leave the working scale.
    if isinstance(source, SuppliedWeights):
        source.check(trials)
        method, replicates, uncalibrated = DIRECT, source.recomputed(estimators), 0
    else:
        assert isinstance(source, PseudoPopulation)
        trials = list(map(_as_drawn, trials))
        method, (estimates, parameters, uncalibrated) = BOOTSTRAP, source.replicates(trials)
        for trial, row in zip(trials, offsets(widths).tolist(), strict=False):
            if trial.p is not None:
                estimates[row], parameters[row] = selector.restored(trial.distribution, estimates[row], parameters[row])
        replicates = [Recomputed(estimates[own], parameters[own], source.variance) for own in places]

    # 3. Figures.
    bandwidths = np.multiply([mean_bandwidth(trial, source.sampling.stratum) for trial in trials], slopes)
    diagnostics = objects(
        [{"scale": scale, **trial.selection.diagnostics} for trial, scale in zip(trials, scales, strict=True)]
    )
    warnings, trial_of, found = (
        objects([trial.selection.warning for trial in trials]),
        np.arange(len(trials)).repeat(widths),
        [],
    )
    for one, again, own in zip(estimators, replicates, (trial_of[own] for own in places), strict=True):
        warning = (
            warnings[own]
            if smoothed
            else warnings_of_clusters(source, one, clusters_of(source, one.domains).take(one.domain))
        )
        figures = plain_figures(source, one, again.errors(), method)
        found.append(figures.changed(bandwidth=bandwidths[own], diagnostics=diagnostics[own], warning=warning))
    return found, uncalibrated
