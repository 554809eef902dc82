"""Supplied replicate weights as the source of errors."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, NoReturn

import numpy as np

from sppb.bootstrap.trials import Draws, Trial
from sppb.engine.rules import quantiles_by_rule
from sppb.estimands.basic import MEAN, TOTAL
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import Scores, Tally
from sppb.samples.domain import Domain
from sppb.samples.passes import Sums, Wanted
from sppb.samples.survey import ReplicatedSurvey
from sppb.support.arrays import Floats, Ints, marked, offsets, ranges
from sppb.support.blocks import run_blocks
from sppb.support.critical_values import student
from sppb.support.errors import InputError
from sppb.support.progress import Report
from sppb.variance.account import Account
from sppb.variance.hidden_clusters import HiddenClusters
from sppb.variance.linearised.bins import Bins
from sppb.variance.linearised.first_order import FirstOrder
from sppb.variance.linearised.supplied_totals import SuppliedTotals
from sppb.variance.replicate_formula import Variance
from sppb.variance.settings import BOOTSTRAP, Settings

MOST_PASSES = 8  # A call that needs more of them over streamed weights holds the weights instead.
SAME_SCALE = 1e-3  # Rounding moves a sum of weights by less than this share.
BEYOND_CHANCE = 1 - 1e-7
RESCALED = (
    "The replicate weights were on another scale than the main weights, so each row's were multiplied by its main "
    "weight over their mean."
)


class SuppliedWeights:
    """A `Source`. Nothing in it is random, and errors are measured from what the main weights give."""

    interval = "t"
    account = Account()

    def __init__(self, survey: ReplicatedSurvey, settings: Settings, report: Report) -> None:
        self.survey, self.supplied, self.settings, self.report = survey, survey.supplied, settings, report
        self.sampling, self.n_replicates = survey.sampling, len(self.supplied.factors)
        self.variance = Variance(np.sqrt(self.n_replicates * self.supplied.factors), self.supplied.about_mean)
        self._hidden, self._passes = HiddenClusters(self.supplied, self._matrix, settings.workers), 0
        if settings.method == BOOTSTRAP and "method" in settings.given:
            raise InputError(
                "The bootstrap resamples a pseudo-population, and replicate weights hide the strata and clusters from "
                "which one is built. Leave out `method=`, or set it to direct for the replicate weights' usual formula."
            )

    def _count_a_pass(self) -> None:
        self._passes += 1
        if self._passes > MOST_PASSES:
            self.supplied.held()

    def _matrix(self, rows: Ints, kind: Any) -> Floats:
        self._count_a_pass()
        return self.supplied.matrix(rows, kind)

    def _sums(self, bins: Bins) -> Sums:
        """One pass, which also keeps the rows that show the domains' hidden clusters."""
        self._count_a_pass()
        look = self._hidden.first_look
        rows = marked(look.rows, self.supplied.size).nonzero()[0] if look else np.empty(0, np.int64)
        sums = self.supplied.sums(
            Wanted(bins.numbers, bins.values, bins.size, rows), self.settings.workers, self.report
        )
        self._hidden.see(sums.kept, sums.wanted.rows)
        sums.kept = sums.kept[:, :0].copy()
        return sums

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

    def _multiples(self, rows: Ints) -> Floats | float:
        return 1.0 if self.survey.multiples is None else self.survey.multiples[rows]

    def _bins(self, scores: list[Scores]) -> Bins:
        place = None if self.survey.in_table_order else self.survey.table_rows
        return Bins(scores, self.supplied.size, place=place, multiples=self.survey.multiples)

    def _each_replicate(self, groups: list[list[Trial]], factors: Floats | None = None) -> Floats:
        estimators, column = list(map(self._estimator, groups)), self.supplied.held()
        rows = [group[0].distribution.table_rows() for group in groups]
        multiples = [self._multiples(group[0].distribution.rows) for group in groups]

        def replicate(r: int, stop: object) -> Floats:
            weights = column(r, slice(None)) if factors is None else column(r, slice(None)) * factors
            return np.concatenate(
                [
                    figures(weights[own].astype(np.float64) * times)
                    for figures, own, times in zip(estimators, rows, multiples, strict=True)
                ]
            )

        return np.column_stack(run_blocks(replicate, self.n_replicates, self.settings.workers, self.report))

    def _from_sums(self, distributions: list[Distribution]) -> Floats:
        """Means and totals need only two sums of each replicate. A mean's values are measured from its estimate."""
        tallies = []
        for one in distributions:
            whole, origin = np.array([0, len(one.rows)]), one.estimates[0] if one.statistic is MEAN else 0.0
            tallies.append((Tally(one.rows, whole), Tally(one.rows, whole, one.values - origin)))
        bins = self._bins([dict.fromkeys(pair, np.eye(1)) for pair in tallies])
        totals = self._sums(bins).totals(slice(None))
        sizes, sums = (totals[[bins.span(tally).start for tally in kind]] for kind in zip(*tallies, strict=True))
        means = [one.estimates for one in distributions] + sums / np.where(sizes > 0, sizes, np.nan)
        return np.where([[one.statistic is MEAN] for one in distributions], means, sums)

    def recomputed(self, trials: Sequence[Trial]) -> Draws:
        """The usual formula: each figure again, with each replicate's weights."""
        groups = [list(group) for _, group in groupby(trials, lambda trial: trial.distribution)]
        if all(trial.distribution.statistic in (MEAN, TOTAL) for trial in trials):
            estimates = self._from_sums([group[0].distribution for group in groups]).repeat(
                list(map(len, groups)), axis=0
            )
        else:
            estimates = self._each_replicate(groups)
        own = [self._estimator(group)(group[0].distribution.weights)[:, np.newaxis] for group in groups]
        start = offsets(list(map(len, own)))
        each = np.split(estimates, start[1:-1])
        # The scale of the weights matters only to a statistic such as a total.
        off = [
            k
            for k, one in enumerate(group[0].distribution for group in groups)
            if one.statistic not in (None, MEAN) and self._are_on_another_scale(one.domain, each[k] - own[k])
        ]
        if off:
            places = ranges(start[off], np.diff(start)[off])
            estimates[places] = self._each_replicate([groups[k] for k in off], self._to_main_weights())
            self.account = self.account.adding(None, [RESCALED])
        return Draws(estimates, np.concatenate(own).repeat(self.n_replicates, axis=1), 0)

    def first_order(self, textbook: bool) -> FirstOrder:
        totals = SuppliedTotals(self.survey, self.variance, self._sums, textbook)
        return FirstOrder(totals, self.sampling, self.survey.counted_weights, self.variance, self.n_replicates)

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
        return self.supplied.df or float(self._hidden.rank(domain, exactly) - 1)

    def cluster_name(self, table_row: int) -> str:
        return "a cluster"

    def expect(self, domains: Sequence[Domain]) -> None:
        self._hidden.expect(domains)

    def reasons(self, domains: Sequence[Domain]) -> Mapping[Domain, str]:
        return self._hidden.reasons(domains)

    def caution(self, is_linearised: bool, uncalibrated: int) -> str | None:
        return None

    def _sizes(self, domain: Domain) -> Floats:
        """The domain's size in each replicate."""
        if self.supplied.is_streamed:
            tally = Tally(domain.rows, np.array([0, len(domain.rows)]))
            return self._sums(self._bins([{tally: np.eye(1)}])).totals(slice(1, 2))
        rows, times, column = domain.table_rows[domain.rows], self._multiples(domain.rows), self.supplied.held()
        return np.array([(column(r, rows) * times).sum(dtype=float) for r in range(self.n_replicates)])

    def _are_on_another_scale(self, domain: Domain, errors: Floats) -> bool:
        """Replicates that all err the same way may be on another scale than the main weights."""
        if not (np.abs(errors.mean(axis=1)) > errors.std(axis=1)).any():
            return False
        sizes, count = self._sizes(domain) / domain.size, self.n_replicates
        by_chance = student(count - 1, BEYOND_CHANCE) * sizes.std(ddof=1) / np.sqrt(count)
        return bool(abs(sizes.mean() - 1) > max(SAME_SCALE, by_chance))

    def _to_main_weights(self) -> Floats:
        """For each row of the table, the factor that makes the mean of its replicate weights its main weight."""
        column, rows = self.supplied.held(), self.survey.table_rows
        means = sum(column(r, rows).astype(np.float64) for r in range(self.n_replicates)) / self.n_replicates
        return np.bincount(rows, self.survey.weights / np.where(means > 0, means, np.inf), self.supplied.size)
