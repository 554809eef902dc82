"""What is known of the population, as variables of the sampled rows and the totals that they must have."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.bundles import Margins
from sppb.samples.calibration.known_quantiles import Quantiles, shares_below
from sppb.samples.expressions.columns import Column
from sppb.samples.expressions.comparing import Matcher, Typed
from sppb.samples.labels import label_text
from sppb.samples.table import Table, name_rows
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, marked, offsets, one_per_group
from sppb.support.errors import InputError, listing
from sppb.support.sorting import combine

POPULATION = "the population size"


class Variable(NamedTuple):
    """For each row a number with one total or, if `counted`, the position of its category among the counts.

    Calibrations that were made one after another each have a `step`, from 0. With `amounts`, it is their totals in
    the categories that are known, and not the counts.
    """

    name: str
    values: np.ndarray
    totals: Floats
    counted: bool = False
    step: int = 0
    amounts: Floats | None = None

    @property
    def has_counts(self) -> bool:
        return self.counted and self.amounts is None

    def taken(self, rows: Ints) -> "Variable":
        return self._replace(values=self.values[rows], amounts=None if self.amounts is None else self.amounts[rows])


class Totals(NamedTuple):
    """Some variables as the engine takes them.

    Rows that agree in all the variables form a cell. `cells` has a row for each, and `cell` says which a row is in.
    """

    cells: Margins
    cell: Ints
    totals: Floats


def _total(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise InputError(f"The total for {name} in `calibrate_to=` must be a finite number, not {value!r}.")
    return float(value)


def _categories(table: Table, name: str, counts: Mapping[Any, Any], rows: Ints) -> tuple[Ints, Floats]:
    """For each row the position of its category among the counts, or −1, and the counts."""
    codes, levels = table.labels(name)
    texts, known = [label_text(level) for level in levels], {}
    for label, count in counts.items():
        text = label_text(label)
        if (
            text not in texts
            and (rows_named := (codes >= 0) & Matcher(Column.of(table, name)).equals([Typed(label)])[0]).any()
        ):
            text = texts[codes[rows_named.argmax()]]  # It is named as `where=` would: by its code, say.
        if text in known:
            raise InputError(f"`calibrate_to=` has two counts for {text} in {name!r}. Name each category once.")
        known[text] = _total(f"{name} = {label}", count)
    codes = codes[rows]
    sampled = marked(codes, len(levels) + 1)
    present = {texts[code] for code in sampled[:-1].nonzero()[0]}
    if absent := sorted(text for text in present if known.get(text, 0) <= 0):
        raise InputError(f"`calibrate_to=` has no positive count for {listing(absent)} in {name!r}. Add one for each.")
    if unsampled := [text for text, count in known.items() if text not in present and count != 0]:
        raise InputError(
            f"No sampled row has {listing(unsampled)} in {name!r}, so that count in `calibrate_to=` cannot be met. "
            "Merge the category with another."
        )
    position = {text: k for k, text in enumerate(sorted(present))}
    positions = np.array([*(position.get(text, -1) for text in texts), -1])
    return positions[codes], np.array([known[text] for text in position])


def refuse_missing(name: str, values: np.ndarray, rows: Ints) -> None:
    """`values` are codes of categories, or floats."""
    if (bad := values < 0 if values.dtype.kind == "i" else ~np.isfinite(values)).any():
        raise InputError(
            f"The calibration column {name!r} is missing or infinite in {name_rows(rows[bad])}. Fill it in."
        )


def regression_weights(table: Table, name: str, rows: Ints) -> Floats:
    weights = table.numbers(name)[rows]
    if (bad := ~(np.isfinite(weights) & (weights > 0))).any():
        raise InputError(
            f"`calibration_weights=` needs a positive number in {name_rows(rows[bad])} of {name!r}. Fill it in."
        )
    return weights


def check_count(variables: list[Variable]) -> None:
    count = sum(len(one.totals) for one in variables)
    limits.check(count, limits.CALIBRATION_TOTALS, "calibration totals", "Merge categories.")


def _variables(table: Table, name: str, known: Any, rows: Ints) -> list[Variable]:
    """The variables of one entry in `calibrate_to`."""
    if counted := hasattr(known, "items"):
        values, counts = _categories(table, name, known, rows)
    else:
        values = table.numbers(name)[rows]
    refuse_missing(name, values, rows)
    if counted:
        return [Variable(name, values, counts, True)]
    if not isinstance(known, Quantiles):
        return [Variable(name, values, np.array([_total(repr(name), known)]))]
    # A share p lies below the quantile if the rows' shares, less p, add up to 0. That needs no population size.
    below = [Variable(name, shares - p, np.zeros(1)) for p, shares in shares_below(name, values, known).items()]
    return below if known.total is None else [*below, Variable(name, values, np.array([known.total], np.float64))]


def population_of(size: float, n_rows: int) -> Variable:
    return Variable(POPULATION, np.zeros(n_rows, np.int64), np.array([size], np.float64), True)


def read_margins(table: Table, calibrate_to: Any, rows: Ints) -> list[Variable]:
    """Read and check `calibrate_to`."""
    if not isinstance(calibrate_to, Mapping) or not calibrate_to:
        raise InputError('`calibrate_to=` maps columns to totals, as in {"sex": {"f": 510, "m": 490}, "age": 41000}.')
    variables = [one for name, known in calibrate_to.items() for one in _variables(table, name, known, rows)]
    counted = {one.name: float(one.totals.sum()) for one in variables if one.counted}
    stated = {
        name: known.population_size
        for name, known in calibrate_to.items()
        if isinstance(known, Quantiles) and known.population_size is not None
    }
    if (sizes := counted | stated) and np.ptp(list(sizes.values())) > 1e-9 * max(sizes.values()):
        raise InputError(f"The counts in `calibrate_to=` must add up to one population size, but give {sizes}.")
    if stated and not counted:
        variables.append(population_of(max(stated.values()), len(rows)))
    check_count(variables)
    return variables


def in_cells(variables: list[Variable], *within: Ints) -> Totals:
    keys = [one.values for one in sorted(variables, key=lambda one: not one.counted)]
    cell = combine(*within, *keys, *(one.amounts for one in variables if one.amounts is not None))
    examples, first = one_per_group(np.arange(len(cell)), cell), offsets([len(one.totals) for one in variables])
    shape = len(examples), len(variables)
    column, value = np.empty(shape, np.int64), np.empty(shape)
    for k, one in enumerate(variables):
        column[:, k] = first[k] + (one.values[examples] if one.counted else 0)
        value[:, k] = 1.0 if one.has_counts else (one.values if one.amounts is None else one.amounts)[examples]
    return Totals(Margins(column, value, int(first[-1])), cell, np.concatenate([one.totals for one in variables]))
