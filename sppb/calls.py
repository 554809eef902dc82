"""The steps that every estimating function takes: from a sample to its domains, and from estimands to a result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sppb import pipeline
from sppb.engine.rules import DEFAULT_RULE, SMOOTH
from sppb.estimands.estimands import Estimands
from sppb.estimands.regrouping import regrouped
from sppb.inference.figures import Estimates
from sppb.inference.pooling import pool_tables
from sppb.inference.proportions import KORN_GRAUBARD, with_intervals_of_proportions
from sppb.options import CallSettings, DomainOptions, Options, check_options
from sppb.results.presenting import present
from sppb.results.result import Result
from sppb.samples.cuts import columns_of
from sppb.samples.partition import Partition
from sppb.samples.sample import Sample, imputations_of
from sppb.samples.survey import Survey
from sppb.support import limits
from sppb.support.blas import one_blas_thread
from sppb.support.declarations import with_defaults
from sppb.variance.account import Account
from sppb.variance.settings import BOOTSTRAP

EstimandsOf = Callable[[Partition], list[Estimands]]


def in_words(where: Any, option: str = "where") -> str | None:
    if where is None or isinstance(where, str):
        return where
    if isinstance(where, Mapping):
        return "; ".join(f"{name}: {labels}" for name, labels in where.items())
    if isinstance(where, list | tuple) and all(isinstance(item, str) for item in where):
        return "; ".join(where)
    return f"rows chosen by `{option}=`"


class Estimated(NamedTuple):
    rows: Estimates
    runs: list[pipeline.Run]


@dataclass(frozen=True)
class Call:
    """A sample, the options that say whom its figures are about, and those that say how they are estimated."""

    sample: Sample
    settings: CallSettings
    whom: Mapping[str, Any]  # Each of the `DomainOptions`.

    @staticmethod
    def of(sample: Sample, options: Options) -> "Call":
        return Call(sample, check_options(**options), with_defaults(DomainOptions, options))

    def is_single(self, *asked: Any) -> bool:
        """Whether it has no domains, and asks for one of each thing, not for a list."""
        has_lists = any(np.iterable(one) and not isinstance(one, str) for one in asked)
        return self.whom["by"] is None and self.whom["by_each"] is None and not has_lists

    def surveys(self, columns: Any, besides: Sequence[Any] = ()) -> list[Survey]:
        """The survey of each imputation that the call reads, given its study columns and its other columns."""
        where = self.whom["where"]
        conditions = where if isinstance(where, list | tuple) else [where]
        read = [
            *columns_of(self.whom["by"]),
            *columns_of(self.whom["by_each"]),
            *conditions,
            self.whom["weight_by"],
            *besides,
        ]
        return imputations_of(self.sample).surveys_for(columns, read)

    def partition_of(self, survey: Survey, columns: Any, **reads: Any) -> Partition:
        return Partition(
            survey,
            columns,
            rule=DEFAULT_RULE if self.settings.rule == SMOOTH else self.settings.rule,
            **reads,
            **self.whom,
        )

    def partitions(self, columns: Any, **reads: Any) -> list[Partition]:
        """The domains in each imputation. `reads` are the other columns and conditions, as `Partition` takes them."""
        besides = [one for some in reads.values() for one in (some if isinstance(some, list | tuple) else [some])]
        return [self.partition_of(survey, columns, **reads) for survey in self.surveys(columns, besides)]

    @one_blas_thread()
    def runs(self, imputations: list[Partition], estimands_of: EstimandsOf) -> list[pipeline.Run]:
        """Run the pipeline on each imputation."""
        runs, settings = [], self.settings
        for partition in imputations:
            tables = estimands_of(partition)
            if partition.cutting:
                tables = [part for table in tables for part in regrouped(table, partition.cutting) if len(part)]
            stored = sum(map(len, tables)) * settings.n_resamples * len(imputations) * (settings.method == BOOTSTRAP)
            limits.check(
                stored, limits.STORED_VALUES, "replicates to keep", "Ask for fewer estimates or `n_resamples=`."
            )
            runs.append(pipeline.estimate(partition.survey, tables, settings))
            partition.refuse_blank_replicates()
        return runs

    def _notes(self, partition: Partition, has_totals: bool) -> list[str]:
        weight_by = self.whom["weight_by"]
        notes = [f"Weights: multiplied by {weight_by}"] if weight_by else []
        if partition.cutting:
            notes.append(partition.cutting.ntiles.in_words(partition.survey.period, self.whom["where"] is not None))
        for name in (own.variable for own in partition.by_column):
            if name in partition.survey.brackets:
                notes.append(f"Brackets: the quantiles of {name} are interpolated linearly within them")
            if (limit := partition.survey.detection_limits.get(name)) is not None:
                notes.append(
                    f"Limit of detection of {name}: {f'the column {limit}' if isinstance(limit, str) else f'{limit:g}'}"
                )
        for own in partition.by_column if has_totals and partition.survey.period else ():
            count = own.facts.periods.max()
            if partition.spans_periods:
                periods = f"{count} periods that have" if count > 1 else "1 period that has"
                notes.append(f"Pooled totals of {own.variable} are averages over the {periods} it")
        return notes

    def estimated(self, imputations: list[Partition], estimands_of: EstimandsOf) -> Estimated:
        """Estimate in each imputation, and pool the answers."""
        runs, level = self.runs(imputations, estimands_of), self.settings.confidence_level
        pooled = pool_tables([run.estimates for run in runs], level)
        return Estimated(with_intervals_of_proportions(pooled, level), runs)

    def result(
        self, imputations: list[Partition], estimands_of: EstimandsOf, single: bool, notes: Sequence[str] = ()
    ) -> Result:
        return self.presented(self.estimated(imputations, estimands_of), imputations[0], single, notes)

    def presented(self, estimated: Estimated, partition: Partition, single: bool, notes: Sequence[str]) -> Result:
        (estimates, runs), settings = estimated, self.settings
        interval = "t" if len(runs) > 1 else runs[0].interval
        interval = KORN_GRAUBARD if estimates.headings.is_proportion.all() else interval
        used = replace(settings, n_resamples=runs[0].n_replicates, interval=interval)
        account, uncalibrated = Account.of_all(run.account for run in runs), sum(run.n_uncalibrated for run in runs)
        return present(
            estimates,
            partition.survey,
            used if account.is_random else used.if_nothing_is_random(),
            single=single and len(estimates.headings) == 1,
            uncalibrated=uncalibrated,
            account=account,
            notes=(*notes, *self._notes(partition, "total" in estimates.headings.statistic)),
            reliability=settings.reliability,
            subset=in_words(self.whom["where"]),
            doubts=partition.doubts,
            n_undecided=partition.n_undecided,
            is_ordered=partition.is_ordered,
            values=partition.by_column[0].column,
        )
