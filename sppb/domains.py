"""The parts of a sample for which estimates are wanted. The whole design is resampled, whatever the domain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sppb import limits
from sppb.arrays import Floats, Ints, combine, offsets, one_per_group, sort_order
from sppb.errors import InputError
from sppb.filters import select_rows
from sppb.frame import Frame
from sppb.sample import Sample
from sppb.table import Labels, Table, is_series, name_rows
from sppb.variables import as_list

SMALLEST_DOMAIN = 3


@dataclass(frozen=True, eq=False)
class Domain:
    """One study column within one domain.

    Attributes:
        variable: The column's name.
        labels: The domain's value in each `by` column.
        rows: The rows of the frame that are in the domain and have a value, in ascending order.
        values: Their values.
        weights: Their final weights.
        missing: The rows that are in the domain and have no value.
        reason: Why nothing can be estimated here, if so.
    """

    variable: str
    labels: dict[str, Any]
    rows: Ints
    values: Floats
    weights: Floats
    missing: Ints
    reason: str | None


def _reason(frame: Frame, rows: Ints, n_missing: int, whole_sample: bool) -> str | None:
    if len(rows) == 0:
        return "all values are missing" if n_missing else "the domain is empty"
    if not frame.sampled[rows].any():
        return None
    if len(rows) < (2 if whole_sample else SMALLEST_DOMAIN):
        return f"the domain is too small: {len(rows)} unit{'s' * (len(rows) > 1)}"
    first, last = frame.row_unit[rows[[0, -1]]]
    return "the domain lies inside one cluster" if first == last and frame.first.pi[first] < 1 else None


def _by_labels(table: Table, by: Any) -> dict[str, Labels]:
    """The labels of each `by` column, which is a name or a Series."""
    found = {}
    for item in as_list(by):
        if not is_series(item):
            labels = table.labels(item)
            found[item] = labels
            continue
        name, column = str(item.name or f"by_{len(found) + 1}"), table.aligned(item, "`by=`")
        if len(column) != table.size or name in found:
            raise InputError(f"A Series in `by=` needs a name of its own, and a label for each of {table.size:,} rows.")
        found[name] = Table({name: column}).labels(name)
    return found


class Domains:
    """The domains of one call: one for each study column and each combination of `by` labels in the data.

    All of them take their rows from one order, so a row is the same row in every column, domain and replicate.

    Attributes:
        all: The domains, column by column.
        n_undecided: How many rows `where` left out only because a value that it needs is missing.
        doubts: What the user should know about `where`.
    """

    def __init__(self, sample: Sample, columns: Any, by: Any, where: Any) -> None:
        if not isinstance(sample, Sample):
            raise InputError("The first argument must be an sppb.Sample, such as sppb.Sample(data, weights='w').")
        table, names = sample._table, as_list(columns)
        if not names:
            raise InputError("Name at least one study column with `column=`.")
        studied = [table.numbers(name) for name in names]
        subset, labels = select_rows(table, where), _by_labels(table, by)
        # A missing label has the code −1. It makes a domain of its own, which comes last.
        codes = [column.codes % (len(column.levels) + 1) for column in labels.values()]
        group = combine(*codes) if labels else np.zeros(table.size, np.int64)
        examples = one_per_group(np.arange(table.size), group)
        limits.check(len(examples), limits.DOMAINS, "domains", "Check that `by=` names categories, not identifiers.")

        self._sample, self._source = sample, sample._rows
        if sample._alike[-1] + 1 < sample.n:
            # Rows that the design cannot tell apart are ordered by all that the call reads of them, so that the
            # order of the file changes nothing.
            keys = [key[sample._rows] for key in (group, subset.kept, *studied)]
            self._source = sample._rows[sort_order(sample._alike, *keys)]
        self._values = {name: column[self._source] for name, column in zip(names, studied, strict=True)}
        rows = np.flatnonzero(subset.kept[self._source])
        groups = group[self._source[rows]]
        rows = rows[np.argsort(groups, kind="stable")] if labels else rows
        start = offsets(np.bincount(groups, minlength=len(examples)))
        named = [
            {key: None if codes[row] < 0 else levels[codes[row]] for key, (codes, levels) in labels.items()}
            for row in examples
        ]
        self.undivided = not labels and where is None
        self.all = [
            self._domain(name, named[g], rows[start[g] : start[g + 1]], self.undivided)
            for name in names
            for g in range(len(examples))
        ]
        self.n_undecided, self.doubts = int(subset.undecided[sample._rows].sum()), subset.doubts
        if self.n_undecided:
            self.doubts.append(
                f"`where=` could not decide {self.n_undecided:,} row{'s' * (self.n_undecided > 1)}, where a value is "
                "missing, and left them out. To settle them, add 'COLUMN is missing' or 'COLUMN is not missing'."
            )

    def whole_sample(self, name: str) -> Domain:
        """One of the study columns, whatever `by` and `where` say."""
        return self._domain(name, {}, np.arange(self._sample.n), True)

    def _domain(self, name: str, labels: dict[str, Any], rows: Ints, whole_sample: bool) -> Domain:
        values = self._values[name][rows]
        if (infinite := np.isinf(values)).any():
            raise InputError(
                f"The column {name!r} is infinite in {name_rows(self._source[rows[infinite]])}. Correct those "
                "values, or make them missing."
            )
        known = ~np.isnan(values)
        present, missing = rows[known], rows[~known]
        reason = _reason(self._sample._frame, present, len(missing), whole_sample)
        return Domain(name, labels, present, values[known], self._sample._weights[present], missing, reason)


def find_domains(sample: Sample, columns: Any, by: Any, where: Any) -> list[Domain]:
    return Domains(sample, columns, by, where).all
