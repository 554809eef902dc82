"""The parts of a sample for which estimates are wanted. The whole design is resampled, whatever the domain."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from sppb.contracts import Sampling
from sppb.samples.filters import select_rows
from sppb.samples.survey import Survey
from sppb.samples.table import Labels, Table, is_series, name_rows
from sppb.samples.variables import as_list
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, combine, offsets, one_per_group, sort_order
from sppb.support.errors import InputError

SMALLEST_DOMAIN = 3


@dataclass(frozen=True, eq=False)
class Domain:
    """One study column within one domain.

    Attributes:
        variable: The column's name.
        labels: The domain's value in each `by` column.
        rows: The rows of the sample that are in the domain and have a value, in ascending order.
        values: Their values.
        weights: Their final weights.
        missing: The rows that are in the domain and have no value.
        table_rows: Where each row of the whole sample is in the table.
        is_census: All its rows were selected with certainty.
        reason: Why nothing can be estimated here, if so.
    """

    variable: str
    labels: dict[str, Any]
    rows: Ints
    values: Floats
    weights: Floats
    missing: Ints
    table_rows: Ints
    is_census: bool
    reason: str | None


def _reason(sampling: Sampling, rows: Ints, n_missing: int, whole_sample: bool) -> str | None:
    if len(rows) == 0:
        return "all values are missing" if n_missing else "the domain is empty"
    if not sampling.by_chance[rows].any():
        return None
    if len(rows) < (2 if whole_sample else SMALLEST_DOMAIN):
        return f"the domain is too small: {len(rows)} unit{'s' * (len(rows) > 1)}"
    first, last = sampling.unit[rows[[0, -1]]]
    return "the domain lies inside one cluster" if first == last and sampling.pi[first] < 1 else None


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


class Domains:
    """The domains of one call: one for each study column and each combination of `by` labels in the data.

    All of them take their rows from one order, so a row is the same row in every column, domain and replicate.

    Attributes:
        by_column: The domains of each study column.
        all: The same, in one list.
        undivided: There is no `by` and no `where`.
        n_rows: The number of rows of the whole sample.
        n_undecided: How many rows `where` left out only because a value that it needs is missing.
        doubts: What the user should know about `where`.
    """

    def __init__(self, survey: Survey, columns: Any, by: Any = None, where: Any = None) -> None:
        table, names = survey.table, as_list(columns)
        if not names:
            raise InputError("Name at least one study column with `column=`.")
        studied = [table.numbers(name) for name in names]
        subset, labels = select_rows(table, where), _by_labels(table, by)
        # A missing label has the code −1. It makes a domain of its own, which comes last.
        codes = [column.codes % (len(column.levels) + 1) for column in labels.values()]
        group = combine(*codes) if labels else np.zeros(table.size, np.int64)
        examples = one_per_group(np.arange(table.size), group)
        limits.check(len(examples), limits.DOMAINS, "domains", "Check that `by=` names categories, not identifiers.")

        self._survey, self._source, self.n_rows = survey, survey.table_rows, len(survey.table_rows)
        if survey.alike is not None and survey.alike[-1] + 1 < self.n_rows:
            # Rows that the design cannot tell apart are ordered by all that the call reads of them, so that the
            # order of the file changes nothing.
            keys = [key[survey.table_rows] for key in (group, subset.kept, *studied)]
            self._source = survey.table_rows[sort_order(survey.alike, *keys)]
        self._values = {name: column[self._source] for name, column in zip(names, studied, strict=True)}
        rows = np.flatnonzero(subset.kept[self._source])
        groups = group[self._source[rows]]
        rows = rows[np.argsort(groups.astype(np.min_scalar_type(len(examples))), kind="stable")] if labels else rows
        start = offsets(np.bincount(groups, minlength=len(examples)))
        named = [
            {key: None if codes[row] < 0 else levels[codes[row]] for key, (codes, levels) in labels.items()}
            for row in examples
        ]
        self.undivided = not labels and where is None
        members = [rows[a:b] for a, b in pairwise(start)]
        self.by_column = [
            [self._domain(name, *group, self.undivided) for group in zip(named, members, strict=True)] for name in names
        ]
        self.all = [domain for column in self.by_column for domain in column]
        self.n_undecided, self.doubts = int(subset.undecided[survey.table_rows].sum()), subset.doubts
        if self.n_undecided:
            self.doubts.append(
                f"`where=` could not decide {self.n_undecided:,} row{'s' * (self.n_undecided > 1)}, where a value is "
                "missing, and left them out. To settle them, add 'COLUMN is missing' or 'COLUMN is not missing'."
            )

    def whole_sample(self, name: str) -> Domain:
        """One of the study columns, whatever `by` and `where` say."""
        return self._domain(name, {}, np.arange(self.n_rows), True)

    def _domain(self, name: str, labels: dict[str, Any], rows: Ints, whole_sample: bool) -> Domain:
        values = self._values[name][rows]
        if (infinite := np.isinf(values)).any():
            raise InputError(
                f"The column {name!r} is infinite in {name_rows(self._source[rows[infinite]])}. Correct those "
                "values, or make them missing."
            )
        known = ~np.isnan(values)
        present, missing = (rows, rows[:0]) if known.all() else (rows[known], rows[~known])
        sampling, weights = self._survey.sampling, self._survey.weights[present]
        is_census, reason = (
            not sampling.by_chance[present].any(),
            _reason(sampling, present, len(missing), whole_sample),
        )
        return Domain(name, labels, present, values[known], weights, missing, self._source, is_census, reason)
