"""Supplied replicate weights as the source of errors."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NoReturn

import numpy as np

from sppb.bootstrap.trials import Draws, Trial
from sppb.estimands.estimator import Estimator
from sppb.estimands.quantiles import Quantiles
from sppb.estimands.scores import Bins, Scores
from sppb.imputation.scores import Redone
from sppb.samples.domains import Domains
from sppb.samples.passes import Wanted
from sppb.samples.survey import ReplicatedSurvey
from sppb.support.arrays import Bools, Floats, Ints, marked, offsets
from sppb.support.blocks import run_blocks
from sppb.support.columns import Objects
from sppb.support.critical_values import student
from sppb.support.errors import InputError
from sppb.support.progress import Report
from sppb.variance.account import Account
from sppb.variance.errors import Recomputed
from sppb.variance.hidden_clusters import HiddenClusters
from sppb.variance.replicate_formula import Variance
from sppb.variance.settings import BOOTSTRAP, Settings
from sppb.variance.supplied_totals import SuppliedTotals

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
        self._weights_of = cache(lambda domains: Bins.of(domains.ranked))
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

    def _sums(self, wanted: Wanted) -> Floats:
        """One pass, which also keeps the rows that show the domains' hidden clusters."""
        self._count_a_pass()
        if look := self._hidden.first_look:
            wanted = wanted._replace(rows=marked(look.rows, self.supplied.size).nonzero()[0])
        sums = self.supplied.sums(wanted, self.settings.workers, self.report)
        self._hidden.see(sums.kept, sums.wanted.rows)
        return sums.totals

    def _totals(self, scores: Scores, textbook: bool = False) -> SuppliedTotals:
        return SuppliedTotals(scores, self.survey, self.variance, self._sums, textbook)

    def totals(self, scores: Scores, textbook: bool) -> SuppliedTotals:
        if self.survey.imputed:
            scores += Redone(scores, self.survey.counted_weights).additions()
        return self._totals(scores, textbook)

    def standard_errors(self, scores: Scores) -> Floats:
        return self._totals(scores).standard_errors(np.arange(scores.count))

    def on_scale_of(self, domains: Domains, domain: Ints, scores: Scores) -> Scores:
        return scores + self._weights_of(domains).scores(np.zeros(len(domain)), domain)

    def of_redoing(self, estimator: Estimator, scores: Scores) -> Floats | float:
        """What redoing an imputation adds to the replicates of an estimator, to first order."""
        if not len((additions := Redone(scores, self.survey.counted_weights).additions()).bin):
            return 0.0
        return self._totals(self.on_scale_of(*estimator.about, additions)).replicates(np.arange(scores.count))

    def _each_replicate(self, estimators: Sequence[Estimator], factors: Floats | None = None) -> list[Floats]:
        """Each estimator's figures under each replicate's weights, times any factors for the table's rows."""
        column, read = self.supplied.held(), list(dict.fromkeys(one.domains for one in estimators))
        multiples = self.survey.multiples

        def replicate(r: int, stop: object) -> list[Floats]:
            weights = column(r, slice(None)) if factors is None else column(r, slice(None)) * factors
            weights = weights[self.survey.table_rows].astype(np.float64) * (1.0 if multiples is None else multiples)
            reweighted = {domains: domains.ranked.with_weights(weights[domains.ranked.rows]) for domains in read}
            return [one.values_in(reweighted[one.domains]) for one in estimators]

        found = run_blocks(replicate, self.n_replicates, self.settings.workers, self.report)
        return [np.column_stack(own) for own in zip(*found, strict=True)]

    def _from_totals(self, ratios: Sequence[tuple[Floats, Scores, Scores | None]]) -> list[Floats]:
        """Means, proportions and totals need only two sums of each replicate, which a stream can give."""
        parts = [scores for _, *pair in ratios for scores in pair if scores]
        first = offsets([scores.count for scores in parts])
        totals = iter(np.split(self._totals(Scores.stack(parts)).totals(np.arange(first[-1])), first[1:-1]))
        found = []
        for origins, _, denominators in ratios:
            tops, bottoms = next(totals), next(totals) if denominators else 1.0
            found.append(origins[:, np.newaxis] + tops / np.where(bottoms > 0, bottoms, np.nan))
        return found

    def recomputed(self, estimators: Sequence[Estimator]) -> list[Recomputed]:
        """The usual formula: each figure again, with each replicate's weights."""
        ratios = [ratio for one in estimators if (ratio := one.as_ratios())]
        found = self._from_totals(ratios) if len(ratios) == len(estimators) else self._each_replicate(estimators)
        for one, replicates in zip(estimators, found, strict=True):
            if not one.is_scale_free and (is_off := self._are_on_another_scale(one, replicates)).any():
                (replicates[is_off],) = self._each_replicate([one.take(is_off.nonzero()[0])], self._to_main_weights())
                self.account = self.account.adding(None, [RESCALED])
        return [
            Recomputed(own, np.broadcast_to(one.estimates[:, np.newaxis], own.shape), self.variance)
            for one, own in zip(estimators, found, strict=True)
        ]

    def _refuse_noise(self) -> NoReturn:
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
        self._refuse_noise()

    def check(self, trials: Sequence[Trial]) -> None:
        """Refuse what only a design could resample."""
        if imputed := [trial.distribution.domains for trial in trials if trial.distribution.nonresponse]:
            raise InputError(
                f"Replicate weights can repeat the imputation of {imputed[0].variable!r} only to first order. That "
                "needs `bandwidth=` auto or woodruff, and no statistic of your own. After mean, ratio or regression "
                "imputation it serves only quantiles, the mean and the total."
            )
        if any(trial.selection.bandwidth for trial in trials):
            self._refuse_noise()

    def tried(self, trials: Sequence[Trial]) -> Draws:
        self.check(trials)
        found = []
        for one, p, _ in trials:
            if one.statistic:
                again = np.concatenate([own[:2] for own in self.recomputed(one.statistic.estimators)], axis=1)
                found.append(again[:, np.maximum(np.arange(one.statistic.width) - one.statistic.has_criterion, 0)])
            else:
                (own,) = self.recomputed([Quantiles.of(one.domains.take(np.array([one.domain])), p or 0.5)])
                found.append(np.interp(np.array(own[:2]), one.values, one.scaled))
        estimates, parameters = np.concatenate(found, axis=1)
        return Draws(estimates, parameters, 0)

    def interval_df(self, domains: Domains) -> Floats:
        return self.degrees_of_freedom(domains)

    def degrees_of_freedom(self, domains: Domains, exactly: bool = False) -> Floats:
        stated = self.supplied.df
        return np.full(len(domains), float(stated)) if stated else self._hidden.ranks(domains, exactly) - 1.0

    def expect(self, domains: Sequence[Domains]) -> None:
        self._hidden.expect(domains)

    def reasons(self, domains: Domains) -> Objects:
        return self._hidden.reasons(domains)

    def caution(self, is_linearised: bool, uncalibrated: int) -> str | None:
        return None

    def _are_on_another_scale(self, estimator: Estimator, replicates: Floats) -> Bools:
        """Replicates that all err the same way may be on another scale than the main weights."""
        errors, domains, count = replicates - estimator.estimates[:, np.newaxis], estimator.domains, self.n_replicates
        is_suspect = marked(estimator.domain[np.abs(errors.mean(axis=1)) > errors.std(axis=1)], len(domains))
        if is_suspect.any():
            sizes = self._totals(self._weights_of(domains).scores(1 / domains.ranked.size)).totals(domains.ranked.each)
            by_chance = student(count - 1, BEYOND_CHANCE) * sizes.std(axis=1, ddof=1) / np.sqrt(count)
            is_suspect &= np.abs(sizes.mean(axis=1) - 1) > np.maximum(SAME_SCALE, by_chance)
        return is_suspect[estimator.domain]

    def _to_main_weights(self) -> Floats:
        """For each row of the table, the factor that makes the mean of its replicate weights its main weight."""
        column, rows = self.supplied.held(), self.survey.table_rows
        means = sum(column(r, rows).astype(np.float64) for r in range(self.n_replicates)) / self.n_replicates
        return np.bincount(rows, self.survey.weights / np.where(means > 0, means, np.inf), self.supplied.size)
