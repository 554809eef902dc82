"""The parts of a sample for which estimates are wanted. The whole design is resampled, whatever the domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from sppb.contracts import Sampling
from sppb.engine.summaries import effective_size
from sppb.samples.design.variables import as_list
from sppb.samples.single_imputation import Nonresponse
from sppb.samples.survey import ReplicatedSurvey, Survey
from sppb.samples.suspect_values import code_caution, missing_code, totals_doubt
from sppb.samples.table import Labels, Table, is_series, name_rows
from sppb.samples.where.filters import Subset, select_rows
from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, one_per_group, read_only
from sppb.support.blocks import once
from sppb.support.errors import InputError
from sppb.support.sorting import break_ties, combine, sort_order

SMALLEST_DOMAIN = 3
INSIDE_ONE_CLUSTER = "the domain lies inside one cluster"


@dataclass(eq=False)
class Domain:
    """One study column within one domain.

    Attributes:
        variable: The column's name.
        labels: The domain's value in each `by` column.
        rows: The rows of the sample that are in the domain and have a value, in ascending order.
        column, all_weights: The value and the final weight of each row of the whole sample.
        missing: The rows that are in the domain and have no value.
        table_rows: Where each row of the whole sample is in the table.
        is_census: All its rows were selected with certainty.
        reason: Why nothing can be estimated here, if so.
        caution: What looks wrong with its values, if anything.
        nonresponse: If any of its values were imputed, how the column was, by the rows of the whole sample.
    """

    variable: str
    labels: dict[str, Any]
    rows: Ints
    column: Floats
    all_weights: Floats
    missing: Ints
    table_rows: Ints
    is_census: bool
    reason: str | None
    caution: str | None
    nonresponse: Nonresponse | None

    def _own(self, of_sample: Floats) -> Floats:
        return of_sample if len(self.rows) == len(of_sample) else of_sample[self.rows]

    @once
    def values(self) -> Floats:
        return self._own(self.column)

    @once
    def weights(self) -> Floats:
        return self._own(self.all_weights)

    @once
    def _sizes(self) -> tuple[float, float]:
        weights = self._own(self.all_weights)  # The default never needs them again in this order, so none are kept.
        return float(weights.sum()), effective_size(weights) if len(weights) else 0.0

    @property
    def size(self) -> float:
        """The sum of its weights."""
        return self._sizes[0]

    @property
    def effective_size(self) -> float:
        """Kish's effective number of rows."""
        return self._sizes[1]

    @once
    def ascending(self) -> tuple[Ints, Floats, Floats]:
        """Its rows, values and weights by value. Ties come in an order unrelated to the strata and the clusters."""
        rows, values = self.rows, self._own(self.column)
        if not np.count_nonzero(values[1:] <= values[:-1]):  # A simple random sample has been sorted already.
            return rows, read_only(values), read_only(self._own(self.all_weights))
        order = sort_order(values, mix_ties=True)
        rows = order if len(rows) == len(self.table_rows) else rows[order]
        return rows, read_only(values[order]), read_only(self.all_weights[rows])


def _reason(sampling: Sampling, rows: Ints, n_missing: int, is_census: bool, whole_sample: bool) -> str | None:
    if len(rows) == 0:
        return "all values are missing" if n_missing else "the domain is empty"
    if is_census:
        return None
    if len(rows) < (2 if whole_sample else SMALLEST_DOMAIN):
        return f"the domain is too small: {len(rows)} unit{'s' * (len(rows) > 1)}"
    if sampling.design is None:
        return None
    first, last = sampling.unit[rows[0]], sampling.unit[rows[-1]]
    return INSIDE_ONE_CLUSTER if first == last and sampling.pi[first] < 1 else None


def _by_labels(table: Table, by: Any) -> dict[str, Labels]:
    """The labels of each `by` column, which is a name or a Series."""
    found = {}
    for item in as_list(by):
        if not is_series(item):
            labels = table.labels(item)
            found[item] = labels
            continue
        if (name := str(item.name or f"by_{len(found) + 1}")) in found:
            raise InputError(f"Two things in `by=` are named {name!r}. Rename one of them.")
        found[name] = table.outside_column(item, "`by=`").labels("`by=`")
    return found


def _groups(labels: dict[str, Labels]) -> tuple[Ints, list[dict[str, Any]]]:
    """For each row of the table the number of its combination of labels, and those combinations."""
    # A missing label has the code −1. It makes a domain of its own, which comes last.
    group = combine(
        *(np.where(codes < 0, len(levels), codes) if codes.min() < 0 else codes for codes, levels in labels.values())
    )
    examples = one_per_group(np.arange(len(group)), group)
    limits.check(len(examples), limits.DOMAINS, "domains", "Check that `by=` names categories, not identifiers.")
    each = [map([*levels, None].__getitem__, codes[examples].tolist()) for codes, levels in labels.values()]
    named = [dict(zip(labels, own, strict=True)) for own in zip(*each, strict=True)]
    return group.astype(np.min_scalar_type(len(named))), named


def _members(size: int, kept: Bools | None, group: Ints | None, n_groups: int) -> list[Ints]:
    """The kept rows of each group, ascending."""
    rows = None if kept is None else kept.nonzero()[0]
    if group is None:
        return [np.arange(size) if rows is None else rows]
    group = group if rows is None else group[rows]
    order = group.argsort(kind="stable")
    start = group[order].searchsorted(np.arange(n_groups + 1, dtype=group.dtype))
    rows = order if rows is None else rows[order]
    return [rows[a:b] for a, b in pairwise(start.tolist())]


def _sides(table: Table, between: Any) -> tuple[np.ndarray, list[Subset]]:
    """For each row of the table, 1 in the first of two groups, 2 in the second, and 0 in neither.

    One condition marks the first, and leaves the second the rows that fail it. A pair marks each.
    """
    is_pair = isinstance(between, list | tuple) and not all(isinstance(item, bool | np.bool_) for item in between)
    if is_pair and len(between) not in (1, 2):
        raise InputError(f"`between=` takes a condition for the first group, or one for each, not {len(between)}.")
    subsets = [select_rows(table, condition, "between") for condition in (between if is_pair else [between])]
    first = subsets[0].kept
    second = subsets[1].kept if len(subsets) == 2 else ~first & ~subsets[0].undecided
    if len(both := np.flatnonzero(first & second)):
        raise InputError(f"The two groups of `between=` share {name_rows(both)}. Make their conditions exclusive.")
    return (first + 2 * second).astype(np.uint8), subsets


def _refuse_unusable(only: Domain) -> None:
    """A call for one column of the whole sample gets an error, where a domain among others would get a reason."""
    if only.reason:
        cause = "has only one value" if len(only.rows) == 1 else f"cannot be used: {only.reason}"
        raise InputError(f"The column {only.variable!r} {cause}. A standard error needs values in two sampling units.")


class Domains:
    """The domains of one call: one for each study column and each combination of `by` labels in the data.

    All of them take their rows from one order, so a row is the same row in every column, domain and replicate.
    An estimand declares any `further` numeric columns that it reads. A row that lacks one of them counts as missing.

    Attributes:
        survey: Whose they are.
        by_column: The domains of each study column.
        all: The same, in one list.
        undivided: There is no `by` and no `where`.
        n_rows: The number of rows of the whole sample.
        n_undecided: How many rows `where` left out only because a value that it needs is missing.
        doubts: What the user should know about `where`, and about the table.
    """

    def __init__(
        self,
        survey: Survey,
        columns: Any,
        by: Any = None,
        where: Any = None,
        between: Any = None,
        further: Sequence[str] = (),
    ) -> None:
        table, names = survey.table, as_list(columns)
        if not names:
            raise InputError("Name at least one study column with `column=`.")
        read, self._further = [*names, *further], further
        table.fetch([*read, *as_list(by)])
        studied = [table.numbers(name, copy=False) for name in read]
        subset, labels = None if where is None else select_rows(table, where), _by_labels(table, by)
        group, named = _groups(labels) if labels else (None, [{}])
        kept = subset and subset.kept
        side, compared = (None, []) if between is None else _sides(table, between)

        self.survey, self._source, self.n_rows = survey, survey.table_rows, len(survey.table_rows)
        imputed = {name: survey.imputed[name] for name in read if name in survey.imputed}
        if survey.alike is not None:
            # Rows that the design cannot tell apart are ordered by all that the call reads of them, so that the
            # order of the file changes nothing.
            keys = [key for key in (group, kept, side, *studied) if key is not None]
            keys += [key for one in imputed.values() for key in one.keys]
            self._source = break_ties(survey.table_rows, survey.alike, keys)
        self._values = {name: self._in_order(column) for name, column in zip(read, studied, strict=True)}
        self._codes = {name: missing_code(values) for name, values in self._values.items()}
        self._gaps = {name: self._gaps_in(name) for name in read}
        self._imputed = {name: one.of_rows(self._source) for name, one in imputed.items()}
        self._side = self._in_order(side)
        self._parts: dict[Domain | str, list[Domain]] = {}
        self.undivided = not labels and where is None
        members = _members(self.n_rows, self._in_order(kept), self._in_order(group), len(named))
        self.by_column = [
            [self._domain(name, *group, self.undivided) for group in zip(named, members, strict=True)] for name in names
        ]
        self.all = [domain for column in self.by_column for domain in column]
        if self.undivided and len(self.all) == 1:
            _refuse_unusable(self.all[0])
        self.n_undecided = int(np.count_nonzero(subset.undecided[survey.table_rows])) if subset else 0
        self.doubts = subset.doubts if subset else []
        self.doubts += [doubt for one in compared for doubt in one.doubts]
        if self._source.max() == table.size - 1 and (kept is None or kept[-1]):
            self.doubts += filter(None, map(totals_doubt, read, studied))
        if self.n_undecided:
            self.doubts.append(
                f"`where=` could not decide {self.n_undecided:,} row{'s' * (self.n_undecided > 1)}, where a value is "
                "missing, and left them out. To settle them, add 'COLUMN is missing' or 'COLUMN is not missing'."
            )

    def refuse_blank_replicates(self) -> None:
        """Like any other fault of a lone column, a missing replicate weight is an error. Only a pass shows it."""
        if self.undivided and len(self.all) == 1 and isinstance(self.survey, ReplicatedSurvey):
            if blanks := self.survey.supplied.blanks_in(self.all[0].table_rows[self.all[0].rows]):
                raise InputError(f"The column {self.all[0].variable!r} cannot be used: {blanks}.")

    def _in_order(self, column: Any) -> Any:
        """One of the table's columns, if it is not None, by the rows of the sample."""
        return column if column is None or self.survey.in_table_order else column[self._source]

    def whole_sample(self, name: str) -> Domain:
        """One of the study columns, whatever `by` and `where` say."""
        if name not in self._parts:
            self._parts[name] = [self._domain(name, {}, np.arange(self.n_rows), True)]
        return self._parts[name][0]

    def column(self, name: str) -> Floats:
        """A study column or a further one, by the rows of the sample."""
        return self._values[name]

    def with_column(self, domain: Domain, name: str) -> Domain:
        """The same rows, with the values of a further column."""
        return self._domain(name, domain.labels, domain.rows, self.undivided)

    def two_groups(self, domain: Domain) -> list[Domain]:
        """A domain's parts in the two groups of `between`."""
        assert self._side is not None
        if domain not in self._parts:
            rows = np.union1d(domain.rows, domain.missing)
            parts = (rows[self._side[rows] == side] for side in (1, 2))
            self._parts[domain] = [self._domain(domain.variable, domain.labels, part, False) for part in parts]
        return self._parts[domain]

    def joined(self, domain: Domain, *parts: Domain) -> Domain:
        """The domain of the rows that are in any of its parts."""
        rows = np.unique(np.concatenate([rows for part in parts for rows in (part.rows, part.missing)]))
        return self._domain(domain.variable, domain.labels, rows, False)

    def _gaps_in(self, name: str) -> Bools | None:
        """The rows that lack a finite value of a column or of a further one, if there are any."""
        known = np.isfinite(self._values[name])
        for other in self._further:
            known &= ~np.isnan(self._values[other])
        return None if known.all() else ~known

    def _domain(self, name: str, labels: dict[str, Any], rows: Ints, whole_sample: bool) -> Domain:
        column, gaps, missing = self._values[name], self._gaps[name], rows[:0]
        if gaps is not None and len(missing := rows[lacking := gaps[rows]]):
            if (infinite := np.isinf(column[missing])).any():
                raise InputError(
                    f"The column {name!r} is infinite in {name_rows(self._source[missing[infinite]])}. Correct those "
                    "values, or make them missing."
                )
            rows = rows[~lacking]
        sampling = self.survey.sampling
        is_census = not (len(rows) and (sampling.by_chance[rows[0]] or sampling.by_chance[rows].any()))
        reason = _reason(sampling, rows, len(missing), is_census, whole_sample)
        imputed = self._imputed.get(name)
        nonresponse = imputed if imputed and imputed.recipient[rows].any() else None
        code = self._codes[name]
        caution = code_caution(code) if code is not None and (column[rows] == code).any() else None
        weights = self.survey.weights
        return Domain(
            name, labels, rows, column, weights, missing, self._source, is_census, reason, caution, nonresponse
        )
