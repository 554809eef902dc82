"""Supplied replicate weights as the source of errors."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import NoReturn

import numpy as np

from sppb.engine.rules import quantiles_by_rule
from sppb.samples.domains import Domain
from sppb.samples.survey import ReplicatedSurvey
from sppb.support.arrays import Floats
from sppb.support.blocks import run_blocks
from sppb.support.errors import InputError
from sppb.support.progress import Report
from sppb.variance.bootstrap.trials import Draws, Trial
from sppb.variance.hidden_clusters import reasons_for_no_variance
from sppb.variance.linearised.first_order import FirstOrder
from sppb.variance.linearised.supplied_totals import SuppliedTotals
from sppb.variance.replicate_formula import Variance
from sppb.variance.replicate_ranks import Ranks
from sppb.variance.settings import BOOTSTRAP, Settings

SAME_SCALE = 1e-3  # Rounding moves a sum of weights by less than this share.


class SuppliedWeights:
    """A `Source`. Nothing in it is random, and errors are measured from what the main weights give."""

    interval = "t"
    is_random = False

    def __init__(self, survey: ReplicatedSurvey, settings: Settings, report: Report) -> None:
        self.survey, self.supplied, self.settings, self.report = survey, survey.supplied, settings, report
        self.sampling, self.n_replicates = survey.sampling, len(self.supplied.factors)
        self.variance = Variance(np.sqrt(self.n_replicates * self.supplied.factors), self.supplied.about_mean)
        self._ranks = Ranks(self.supplied)
        if settings.method == BOOTSTRAP and "method" in settings.given:
            raise InputError(
                "The bootstrap resamples a pseudo-population, and replicate weights hide the strata and clusters from "
                "which one is built. Leave out `method=`, or set it to direct for the replicate weights' usual formula."
            )

    def _each_replicate(self, function: Callable[[list[np.ndarray]], Floats], at_once: int = 1) -> Floats:
        """A column for each replicate, from a function of so many replicates' weights in the table's rows."""

        def block(k: int, stop: object) -> Floats:
            replicates = range(k * at_once, min((k + 1) * at_once, self.n_replicates))
            return function([self.supplied.column(r, slice(None)) for r in replicates])

        return np.column_stack(run_blocks(block, -(-self.n_replicates // at_once), self.settings.workers, self.report))

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"The bandwidth {self.settings.selector.name!r}, as it is set, adds noise to a pseudo-population and "
            "resamples it. Replicate weights hide the strata and clusters from which one is built. Set `bandwidth=` "
            "to auto, none, woodruff or woodruff-r."
        )

    def nested(
        self,
        trials: Sequence[Trial],
        n_inner: int,
        summarise: Callable[[Floats, Floats], Floats],
        first_level: bool,
        smoothed: bool,
    ) -> Floats:
        self._refuse()

    def _estimator(self, trials: list[Trial]) -> Callable[[Floats], Floats]:
        """The figures of one distribution's trials, as a function of its weights."""
        distribution, levels = trials[0].distribution, [trial.p or 0.5 for trial in trials]
        statistic = distribution.statistic

        def figures(weights: Floats) -> Floats:
            kept = weights != 0
            if not weights.sum() > 0:
                return np.full(sum(trial.width for trial in trials), statistic.of_nothing if statistic else np.nan)
            if statistic:
                found = statistic.function(distribution.values[kept], weights[kept], distribution.rows[kept])
                return np.tile(found, len(trials))
            return quantiles_by_rule(distribution.scaled[kept], weights[kept], levels, self.settings.rule)

        return figures

    def recomputed(self, trials: Sequence[Trial]) -> Draws:
        """The usual formula: each figure again, with each replicate's weights."""
        groups = [list(group) for _, group in groupby(trials, lambda trial: trial.distribution)]
        work = [(self._estimator(group), group[0].distribution.table_rows()) for group in groups]
        estimates = self._each_replicate(
            lambda columns: np.concatenate([figures(columns[0][rows].astype(np.float64)) for figures, rows in work])
        )
        own = [figures(group[0].distribution.weights) for (figures, _), group in zip(work, groups, strict=True)]
        return Draws(estimates, np.repeat(np.concatenate(own)[:, np.newaxis], self.n_replicates, axis=1), 0)

    def first_order(self, textbook: bool) -> FirstOrder:
        totals = SuppliedTotals(self.survey, self.variance, self._each_replicate, textbook)
        return FirstOrder(totals, self.sampling, self.survey.weights, self.variance, self.n_replicates)

    def replicates(self, trials: Sequence[Trial]) -> Draws:
        if imputed := [trial.distribution.domain for trial in trials if trial.distribution.domain.nonresponse]:
            raise InputError(
                f"Replicate weights can repeat the imputation of {imputed[0].variable!r} only to first order. That "
                "needs `bandwidth=` auto or woodruff, and no statistic of your own. After mean, ratio or regression "
                "imputation it serves only quantiles, the mean and the total."
            )
        if any(trial.selection.bandwidth for trial in trials):
            self._refuse()
        return self.recomputed(trials)

    def tried(self, trials: Sequence[Trial]) -> Draws:
        return self.replicates(trials)

    def interval_df(self, domain: Domain) -> float:
        return self.degrees_of_freedom(domain)

    def degrees_of_freedom(self, domain: Domain, exactly: bool = False) -> float:
        return self.supplied.df or float(self._ranks.of(domain, exactly) - 1)

    def cluster_name(self, table_row: int) -> str:
        return "a cluster"

    def reasons(self, domains: Sequence[Domain]) -> Mapping[Domain, str]:
        if not self.supplied.df:
            self._ranks.probe(domains)
        return reasons_for_no_variance(self.supplied, domains)

    def caution(self, is_linearised: bool, uncalibrated: int) -> str | None:
        return None

    def caution_of_statistic(self, domain: Domain, errors: Floats) -> str | None:
        """Replicates that all err the same way may be on another scale than the main weights."""
        if not abs(errors.mean()) > errors.std():
            return None
        rows = domain.table_rows[domain.rows]
        size = np.mean([self.supplied.column(r, rows).sum(dtype=float) for r in range(self.n_replicates)]) / domain.size
        if abs(size - 1) < SAME_SCALE:
            return None
        return (
            f"the replicate weights are {size:.3g} times the main weights here, which makes the standard error of a "
            "total or a count wrong; put them on one scale"
        )
