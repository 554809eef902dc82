"""Known population totals, and the calibration of a sample to them."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sppb.engine import calibration
from sppb.engine.records import Margins
from sppb.samples.conditions import Value
from sppb.samples.matching import Column
from sppb.samples.table import Table, label_text, name_rows
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, one_per_group
from sppb.support.errors import InputError, listing, unknown_name
from sppb.support.sorting import combine

METHODS = ("linear", "raking")


class Totals(NamedTuple):
    """The calibration variables of the sampled rows, and what they must add up to.

    Rows that agree in all the variables form a cell. `cells` has a row for each, and `cell` says which a row is in.
    """

    cells: Margins
    cell: Ints
    totals: Floats
    names: list[str]
    all_categories: bool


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
        if text not in texts and (rows_named := Column(table, name).equals(Value(label))).any():
            text = texts[codes[rows_named.argmax()]]  # It is named as `where=` would: by its code, say.
        if text in known:
            raise InputError(f"`calibrate_to=` has two counts for {text} in {name!r}. Name each category once.")
        known[text] = _total(f"{name} = {label}", count)
    codes, sampled = codes[rows], np.zeros(len(levels) + 1, np.bool_)
    sampled[codes] = True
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


def read_totals(table: Table, calibrate_to: Any, rows: Ints) -> Totals:
    """Read and check `calibrate_to`."""
    if not isinstance(calibrate_to, Mapping) or not calibrate_to:
        raise InputError('`calibrate_to=` maps columns to totals, as in {"sex": {"f": 510, "m": 490}, "age": 41000}.')
    totals: list[float] = []
    variables, first_total, populations = {}, {}, {}
    for name, known in calibrate_to.items():
        if hasattr(known, "items"):
            variables[name], counts = _categories(table, name, known, rows)
            populations[name], bad = float(counts.sum()), variables[name] < 0
        else:
            variables[name], counts = table.numbers(name)[rows], np.array([_total(repr(name), known)])
            bad = ~np.isfinite(variables[name])
        if bad.any():
            raise InputError(
                f"The calibration column {name!r} is missing or infinite in {name_rows(rows[bad])}. Fill it in."
            )
        first_total[name] = len(totals)
        totals += counts.tolist()
    if populations and np.ptp(list(populations.values())) > 1e-9 * max(populations.values()):
        raise InputError(f"The counts in `calibrate_to=` must add up to one population size, but give {populations}.")
    limits.check(len(totals), limits.CALIBRATION_TOTALS, "calibration totals", "Merge categories.")

    cell = combine(*(variables[name] for name in sorted(variables, key=lambda name: name not in populations)))
    examples = one_per_group(np.arange(len(rows)), cell)
    shape = len(examples), len(variables)
    column, value = np.empty(shape, np.int64), np.empty(shape)
    for k, (name, values) in enumerate(variables.items()):
        column[:, k] = first_total[name] + (values[examples] if name in populations else 0)
        value[:, k] = 1.0 if name in populations else values[examples]
    cells = Margins(column, value, len(totals))
    return Totals(cells, cell, np.array(totals), list(calibrate_to), len(populations) == len(calibrate_to))


def calibration_factors(known: Totals, weights: Floats, method: str | None) -> tuple[Floats, str]:
    """What to multiply the weights by to meet the totals, and the name of the method that did it."""
    if method is not None and method not in METHODS:
        raise InputError(unknown_name("calibration method", method, METHODS))
    one_margin = known.all_categories and len(known.names) == 1
    raking = not one_margin and (method == "raking" or (method is None and known.all_categories))
    # The rows of a cell get one factor, so the cells are calibrated in their place.
    factors = np.empty(len(known.cells.column))
    outcome = calibration.calibrate(known.cells, np.bincount(known.cell, weights), known.totals, raking, factors)
    if outcome == calibration.RAKED_INSTEAD and method == "linear":
        raise InputError("Linear calibration makes some weights negative. Set `calibration=` to raking.")
    if outcome not in (calibration.MET, calibration.RAKED_INSTEAD):
        raise InputError(
            f"No positive weights meet the totals for {listing(known.names)} in `calibrate_to=`. Check the totals "
            "and their units, or calibrate to fewer of them."
        )
    if one_margin:
        return factors[known.cell], "post-stratification"
    return factors[known.cell], "raking" if raking or outcome == calibration.RAKED_INSTEAD else "linear"
