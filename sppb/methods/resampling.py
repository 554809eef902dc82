"""The bootstrap: the paper's Algorithm 1 on a design, or the usual formula on replicate weights."""

import math

from sppb.bootstrap.trials import Trial
from sppb.contracts import Replicates, Selection
from sppb.engine.rules import ACROSS_TIES
from sppb.engine.tuning import TUNING
from sppb.estimands.basic import quantile_as_statistic
from sppb.estimands.distributions import Distribution
from sppb.inference.readings import Figures, Found
from sppb.methods.allowances import clusters_of, warning_for_a_statistic
from sppb.methods.selector_calls import SelectorCalls
from sppb.methods.selector_figures import figure_of, linearise_for_selector
from sppb.support.arrays import offsets
from sppb.variance.settings import BOOTSTRAP, DIRECT
from sppb.variance.source import Source


def _figures(trials: list[Trial], slopes: list[float], drawn: list[Replicates], source: Source) -> Figures:
    """`drawn` has the replicates of each figure of each trial, and `slopes` the units of each trial's bandwidth."""
    method, remaining = DIRECT if source.sampling.design is None else BOOTSTRAP, iter(drawn)
    figures: Figures = {trial.distribution: [] for trial in trials}
    for trial, slope in zip(trials, slopes, strict=True):
        own = figures[trial.distribution]
        for _ in range(trial.width):
            own.append(figure_of(source, trial, len(own), next(remaining), slope, method))
    return figures


def _by_its_rule(trial: Trial) -> Trial:
    """A quantile whose rule interpolates across large ties is resampled by that rule. Noise would undo the ties."""
    distribution, p = trial.distribution, trial.p
    if p is None or distribution.ranked.rule not in ACROSS_TIES:
        return trial
    (below, through), k = distribution.ties_at_levels(), distribution.levels.index(p)
    if through[k] - below[k] < TUNING.heap * math.sqrt(p * (1 - p) / distribution.domain.effective_size):
        return trial
    statistic = quantile_as_statistic(p, distribution.ranked.rule)
    own = Distribution(distribution.domain, distribution.ranked, [], statistic, distribution.estimates[[k]])
    return Trial(own, None, Selection(0.0))


def resample(distributions: list[Distribution], source: Source) -> Found:
    # 1. Scale: each domain is put on the scale on which it is smoothed.
    selector = SelectorCalls(source)
    problems = selector.problems(distributions)

    # 2. Bandwidths: the selector chooses one for each quantile or statistic.
    trials = selector.select(problems)
    if trials[0].selection.linearised:
        return Found(linearise_for_selector(selector, problems, trials, source))

    # 3. Replicates: the source smooths and resamples all the figures together.
    as_drawn = [_by_its_rule(trial) if source.sampling.design else trial for trial in trials]
    draws = source.replicates(as_drawn)
    drawn = list(map(Replicates, draws.estimates, draws.parameters))

    # 4. Units: the quantiles go back from the working scale.
    first = offsets([trial.width for trial in trials]).tolist()
    quantiles = {first[k]: problem for k, problem in enumerate(problems) if as_drawn[k].p is not None}
    for k, one in zip(quantiles, selector.finish([*quantiles.values()], [drawn[k] for k in quantiles]), strict=True):
        drawn[k] = one
    trials = [trial._replace(selection=own.selection) for trial, own in zip(trials, as_drawn, strict=True)]
    figures = _figures(trials, [problem.slope for problem in problems], drawn, source)
    return Found(figures, False, draws.uncalibrated)


def resample_unsmoothed(distributions: list[Distribution], source: Source) -> Found:
    """What the linearised method does with a figure that it cannot linearise."""
    trials = []
    for one in distributions:
        diagnostics = {"effective_size": one.domain.effective_size}
        warning = warning_for_a_statistic(source, one, clusters_of(source, one.domain))
        levels: list[float | None] = [*one.levels] or [None]
        trials += [Trial(one, p, Selection(0.0, diagnostics, warning=warning)) for p in levels]
    draws = source.replicates(trials)
    units = [1.0 if trial.p is None else trial.distribution.unit for trial in trials for _ in range(trial.width)]
    drawn = list(map(Replicates.times, map(Replicates, draws.estimates, draws.parameters), units))
    return Found(_figures(trials, [1.0] * len(trials), drawn, source), False, draws.uncalibrated)
