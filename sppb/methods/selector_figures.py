"""From the `Replicates` of the public contract to figures, for a selector that resamples or that linearises."""

import math
from dataclasses import replace

import numpy as np

from sppb.bootstrap.smoothing import mean_bandwidth
from sppb.bootstrap.trials import Trial
from sppb.contracts import Problem, Replicates
from sppb.estimands.distributions import Distribution
from sppb.inference.figures import Figure, Interval, Recomputed
from sppb.inference.readings import Figures, plain_interval
from sppb.methods.influences import plan_of_influences
from sppb.methods.linearising import is_plain_quantile, split_off_recomputed
from sppb.methods.scoring import Plan, Shares, carry_out, plan_of_shares
from sppb.methods.selector_calls import SelectorCalls
from sppb.variance.sampling_error import SamplingError
from sppb.variance.settings import LINEARISED
from sppb.variance.source import Source


def figure_of(source: Source, trial: Trial, k: int, drawn: Replicates, slope: float, method: str) -> Figure:
    """The `k`-th figure of a trial's distribution. `slope` takes its bandwidth to the column's units."""
    distribution, selection = trial.distribution, trial.selection
    plain = plain_interval(source, distribution, distribution.described_by(k))
    df = drawn.interval_df or drawn.df or plain.df
    return Figure(
        float(distribution.estimates[k]),
        SamplingError.of(source.variance.scaled(drawn.errors), drawn.standard_error),
        method,
        Interval(plain.kind, df, drawn.widening, drawn.path, drawn.ends, drawn.bounds),
        bandwidth=mean_bandwidth(trial, source.sampling.stratum) * slope,
        warning=drawn.warning or selection.warning,
        diagnostics={"scale": distribution.scale.name, **selection.diagnostics, **drawn.diagnostics},
        df=math.nan if drawn.df is None else drawn.df,
        design_effect=drawn.design_effect,
        of_quantiles=trial.p is not None,
        recomputed=Recomputed(drawn.origin + drawn.estimates, drawn.origin + drawn.parameters, source.variance),
    )


def linearise_for_selector(
    selector: SelectorCalls, problems: list[Problem], trials: list[Trial], source: Source
) -> Figures:
    """For a selector that answers `Selection(linearised=True)`. It gets its quantiles' shares, and finishes them."""
    first_order = source.first_order(trials[0].selection.textbook)
    of_distribution: dict[Distribution, list[Trial]] = {}
    for trial in trials:
        of_distribution.setdefault(trial.distribution, []).append(trial)
    drawn: list[Replicates] = []
    errors: list[SamplingError] = []

    def plan_of_cuts(distribution: Distribution) -> Plan:
        cuts = [trial.selection.cuts for trial in of_distribution[distribution]]

        def keep(shares: Shares) -> list[Figure]:
            zeros, size_variance = np.zeros(source.n_replicates), shares.size_variance
            for row, own, variances in zip(shares.unscaled(), cuts, shares.variances, strict=True):
                drawn.append(
                    Replicates(row, zeros, cuts=own, share_variances=variances[: len(own)], size_variance=size_variance)
                )
            errors.extend(shares.errors)
            return []

        padded = [np.pad(own, (0, max(map(len, cuts)) - len(own)), "edge") for own in cuts]
        return plan_of_shares(distribution, np.array(padded, np.int64), keep)

    figures, others = split_off_recomputed(list(of_distribution), source, first_order)
    plans = {
        one: plan_of_cuts(one) if is_plain_quantile(one) else plan_of_influences(source, first_order, one)
        for one in others
    }
    figures |= carry_out(plans, first_order)
    for one, own in figures.items():
        selection = of_distribution[one][0].selection
        diagnostics = {"scale": one.scale.name, **selection.diagnostics}
        own[:] = [replace(figure, diagnostics=diagnostics, warning=selection.warning) for figure in own]

    quantiles = [pair for pair in zip(problems, trials, strict=True) if is_plain_quantile(pair[1].distribution)]
    finished = selector.finish([problem for problem, _ in quantiles], drawn)
    for (problem, trial), replicates, error in zip(quantiles, finished, errors, strict=True):
        own = figures[trial.distribution]
        figure = figure_of(source, trial, len(own), replicates, problem.slope, LINEARISED)
        own.append(replace(figure, error=replace(figure.error, loading=error.loading), recomputed=None))
    return figures
