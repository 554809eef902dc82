"""From a table and the description of its replicate weights to `Supplied` ones."""

import re
from functools import partial
from typing import Any

import numpy as np

from sppb.samples.design.variables import as_list
from sppb.samples.replicate_weights.checks import ROWS_COMPARED, check_columns
from sppb.samples.replicate_weights.description import ReplicateWeights, replicate_columns
from sppb.samples.replicate_weights.supplied import StoredColumns, Streamed, Supplied
from sppb.samples.table import Table
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, SppbWarning, listing, warn


def _cells(table: Table, name: Any) -> np.ndarray:
    """A column of numbers in its own precision."""
    cells = table.cells(name, as_numbers=True)
    return cells if cells.dtype.kind in "iuf" and cells.dtype != np.float16 else table.numbers(name)


def _replicate_names(table: Table, described: ReplicateWeights, weight: Any) -> list[Any]:
    names = replicate_columns(described.columns, table.names, besides=[weight])[0]
    if len(set(names)) < len(names) or weight in names:
        raise InputError("`replicates=` must name each replicate weight once, and not the main weight.")
    # Some files repeat the main weight as replicate 0.
    if names and re.search(r"(?<![0-9])0+$", str(names[0])) and names[0] not in as_list(described.columns):
        names = names[np.array_equal(_cells(table, names[0]), _cells(table, weight)) :]
    if strays := replicate_columns(described.columns, [*dict.fromkeys([*table.names, *table.header])], [weight])[1]:
        warn(
            f"The pattern in `replicates=` also matches {listing([repr(name) for name in strays])}. Only the numbered "
            "columns are taken as replicate weights.",
            SppbWarning,
        )
    return names


def _check(
    supplied: Supplied, names: list[Any], rows: Ints, weights: Floats, multipliers: Floats | None, matrix: Floats
) -> None:
    """Check the `matrix` of a spread of the rows. If few of those have replicates, others are read that do."""
    step = len(rows) // ROWS_COMPARED + 1
    complete = np.asarray(np.isfinite(matrix).all(axis=0) & matrix.any(axis=0))
    chosen = np.arange(0, len(rows), step)[complete]
    if 2 * len(chosen) > len(complete):
        matrix = matrix[:, complete]
    else:
        blank, all_zero = supplied.known_gaps()
        if not len(chosen := np.flatnonzero(~(blank | all_zero)[rows])):
            if empty := [repr(name) for k, name in enumerate(names) if np.isnan(matrix[k]).all()]:
                raise InputError(f"There is no number in {listing(empty)}. Correct the file, or narrow `replicates=`.")
            raise InputError(
                f"No row has all of the replicate weights {names[0]!r} to {names[-1]!r}: each has some missing, or "
                "only zeros. Fill in the blanks with 0, if a blank means that the row is not in that replicate."
            )
        chosen, pending, supplied.pending = chosen[:: len(chosen) // ROWS_COMPARED + 1], supplied.pending, None
        try:
            matrix = supplied.matrix(rows[chosen])
        finally:
            supplied.pending = pending
    check_columns(
        names,
        matrix if multipliers is None else matrix / multipliers[rows[chosen]],
        weights[chosen],
        multipliers is not None,
    )


def read_replicates(table: Table, described: ReplicateWeights, weight: Any, rows: Ints, weights: Floats) -> Supplied:
    """The replicate weights that go with some rows' main weights. Streamed ones are checked in their first pass."""
    names = _replicate_names(table, described, weight)
    main = table.numbers(weight) if described.multipliers else None

    def hold() -> StoredColumns:
        table.fetch(names)
        return StoredColumns([_cells(table, name) for name in names], main)

    stream = table.stream_of(names)
    supplied = Supplied(
        described, Streamed(partial(stream.run, names), hold, main) if stream else hold(), len(names), table.size
    )
    spread, check = rows[:: len(rows) // ROWS_COMPARED + 1], partial(_check, supplied, names, rows, weights, main)
    if stream:
        supplied.pending = spread, check
    else:
        check(supplied.matrix(spread))
    return supplied
