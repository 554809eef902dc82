"""Multiple imputations, stacked or side by side, as one completed table for each."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.design.variables import as_list
from sppb.samples.labels import Labels, in_order, label_text
from sppb.samples.replicate_weights.description import matching_columns
from sppb.samples.replicate_weights.lookalikes import WITH_ORIGINAL, plausible_values
from sppb.samples.replicate_weights.preset import Preset, find_column, matching_names
from sppb.samples.survey import Survey
from sppb.samples.table import Table, name_rows
from sppb.support.errors import InputError, UnreliableWarning, listing, warn


class Completed(NamedTuple):
    """The data, once for each imputation.

    Attributes:
        tables: The completed tables. Without imputations there is one.
        imputed: The names that stand for another column in each, with those columns. Empty if they are stacked.
        note: What was found, for the description of the design.
    """

    tables: list[Table]
    imputed: Mapping[str, list[Any]] = {}
    note: str | None = None


def _stacked(table: Table, labels: Labels, name: Any) -> Completed:
    codes, levels = labels
    if (codes < 0).any():
        raise InputError(f"The implicate {name!r} is missing in {name_rows(np.flatnonzero(codes < 0))}. Fill it in.")
    has_original = find_column([name], *WITH_ORIGINAL) is not None
    kept = [k for k, level in enumerate(levels) if not (has_original and label_text(level) in ("0", "Original data"))]
    sizes = np.bincount(codes)[kept]
    if len(kept) < 2:
        raise InputError(
            f"The column {name!r} numbers only one imputation. Give them all, or leave out `imputations=`."
        )
    if sizes.min() < sizes.max():
        counts = listing([f"{label_text(levels[k])} has {size:,}" for k, size in zip(kept, sizes, strict=True)])
        raise InputError(
            f"The implicates in {name!r} are of unequal length: {counts} rows. Each must hold the whole sample, so "
            "select rows with `where=` and not beforehand."
        )
    tables = [table.part(np.flatnonzero(codes == k)) for k in kept]
    return Completed(tables, note=f"{len(kept)} imputations, stacked by {name}")


def _side_by_side(table: Table, imputations: Mapping[str, Any]) -> Completed:
    imputed = {name: matching_columns(columns, table.names, besides=[name]) for name, columns in imputations.items()}
    counts = {name: len(columns) for name, columns in imputed.items()}
    if len(set(counts.values())) != 1 or min(counts.values()) < 2:
        raise InputError(f"`imputations=` needs the same number of columns, at least two, for each name, not {counts}.")
    for columns in imputed.values():
        if len(set(columns)) < len(columns):
            raise InputError(f"`imputations=` names a column twice in {listing(columns)}. Give each imputation once.")
        for column in columns:
            table.check_name(column)
    versions = [dict(zip(imputed, columns, strict=True)) for columns in zip(*imputed.values(), strict=True)]
    note = f"{len(versions)} imputations of {listing(list(imputed))}"
    return Completed([table.renamed(version) for version in versions], imputed, note)


def complete(table: Table, imputations: Any, preset: Preset | None) -> Completed:
    """The tables that `imputations` describes or, without it, that the preset finds."""
    if isinstance(imputations, Mapping):
        return _side_by_side(table, imputations)
    if imputations is not None:
        if not isinstance(imputations, str):
            raise InputError(
                "`imputations=` takes the column that numbers stacked implicates, or a mapping such as "
                '{"math": ["PV1MATH", "PV2MATH"]}.'
            )
        return _stacked(table, table.labels(imputations), imputations)
    if preset and preset.plausible and (found := plausible_values(table.names)):
        named = {name: found[stem] for stem in found for name in (stem, stem.upper()) if name not in table.names}
        completed = _side_by_side(table, named)
        return completed._replace(note=f"{len(completed.tables)} plausible values of {listing(list(found))}")
    if preset and preset.implicates:
        if not (names := matching_names(table.names, *preset.implicates)):
            raise InputError(
                f"The preset {preset.name!r} tells the implicates apart by {preset.implicates[-1]}. Add that column, "
                "or give `imputations=`."
            )
        (codes, levels), name = table.labels(names[0]), names[0]
        digits = in_order(Labels(codes, [label_text(level)[-1] for level in levels]), [])
        return _stacked(table, digits, name if len(levels) == len(digits.levels) else f"the last digit of {name}")
    return Completed([table])


class Imputations:
    """A survey for each completed table. They share one design, unless `design_columns` mention an imputed one."""

    def __init__(self, completed: Completed, build: Callable[[Table], Survey], design_columns: list[Any]) -> None:
        tables, imputed, note = completed
        derived = [name for name in tables[0].names if imputed and tables[0].sources(name) & imputed.keys()]
        self._imputed = {name: imputed.get(name, []) for name in [*imputed, *derived]}
        self._one_design = bool(self._imputed) and not self._mentioned_in(design_columns)
        self._first = build(tables[0])
        others = [replace(self._first, table=table) if self._one_design else build(table) for table in tables[1:]]
        self.surveys = [replace(one, notes=(*one.notes, note)) if note else one for one in (self._first, *others)]

    def _mentioned_in(self, things: list[Any]) -> bool:
        """Whether some names, conditions or mappings may mention an imputed name."""
        texts = [text for thing in things for text in (thing if isinstance(thing, Mapping) else [thing])]
        words = " ".join(str(text) for text in texts if isinstance(text, str | int))
        return any(re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", words) for name in self._imputed)

    def surveys_for(self, columns: Any, besides: list[Any]) -> list[Survey]:
        """The survey of each imputation, or just the first if a call reads nothing that was imputed.

        It reads its study `columns` and, `besides` those, some names and conditions.
        """
        studied = [column for column in as_list(columns) if isinstance(column, str) and column not in self._imputed]
        for column in (source for one in studied for source in self._first.table.sources(one)):
            if name := next((name for name, members in self._imputed.items() if column in members), None):
                message = (
                    f"{column!r} is one imputation, whose standard error is too small. {name!r} combines them all."
                )
                warn(message, UnreliableWarning)
        read = [*as_list(columns), *besides]
        return [self._first] if self._one_design and not self._mentioned_in(read) else self.surveys
