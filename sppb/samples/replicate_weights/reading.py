"""From a table and the description of its replicate weights to `Supplied` ones."""

import re
from functools import partial
from typing import Any

import numpy as np

from sppb.samples.design.variables import as_list
from sppb.samples.passes import Sums
from sppb.samples.replicate_weights.checks import check_columns, compared
from sppb.samples.replicate_weights.description import ReplicateWeights, replicate_columns
from sppb.samples.replicate_weights.supplied import MUCH_MEMORY, StoredColumns, Streamed, Supplied
from sppb.samples.streams import add_batch
from sppb.samples.table import Table
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, SppbWarning, listing, warn
from sppb.support.progress import Report


def _stored(table: Table, names: list[Any], main: Floats | None) -> StoredColumns:
    table.fetch(names)
    return StoredColumns(list(map(table.unscanned, names)), main)


def _add_pieces(frame: Any, names: list[Any], sums: Sums, workers: int, report: Report) -> bool:
    """A pass over the pieces in which Polars holds the columns. Joining those would double the table's memory."""
    return add_batch(sums, 0, frame, names, workers)


def _replicate_names(table: Table, described: ReplicateWeights, weight: Any) -> list[Any]:
    names = replicate_columns(described.columns, table.names, besides=[weight])[0]
    if len(set(names)) < len(names) or weight in names:
        raise InputError("`replicates=` must name each replicate weight once, and not the main weight.")
    # Some files repeat the main weight as replicate 0.
    if names and re.search(r"(?<![0-9])0+$", str(names[0])) and names[0] not in as_list(described.columns):
        names = names[np.array_equal(table.unscanned(names[0]), table.unscanned(weight)) :]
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
    complete = np.asarray(np.isfinite(matrix).all(axis=0) & matrix.any(axis=0))
    chosen = np.arange(*compared(len(rows)).indices(len(rows)))[complete]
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
        chosen = chosen[compared(len(chosen))]
        matrix = supplied.unchecked_matrix(rows[chosen])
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
    hold = partial(_stored, table, names, main)
    held: StoredColumns | Streamed
    if stream := table.stream_of(names):
        held = Streamed(partial(stream.run, names), hold, main)
    elif 8 * table.size * len(names) > MUCH_MEMORY and (frame := table.in_pieces(names)) is not None:
        held = Streamed(partial(_add_pieces, frame, names), hold, main)
    else:
        held = hold()
    supplied = Supplied(described, held, len(names), table.size)
    spread, check = rows[compared(len(rows))], partial(_check, supplied, names, rows, weights, main)
    if stream:
        supplied.pending = spread, check
    else:
        check(supplied.matrix(spread))
    return supplied
