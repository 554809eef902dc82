"""Which of a file's columns a command needs, where that depends on its header."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sppb.files.sheet import folded
from sppb.samples.replicate_weights.description import matching_columns, replicate_columns
from sppb.samples.replicate_weights.lookalikes import plausible_values
from sppb.samples.replicate_weights.preset import Preset
from sppb.samples.where.conditions import columns_needed
from sppb.support.errors import InputError


def parse_imputations(items: list[str] | None) -> str | dict[str, list[str]] | None:
    """One column of implicates, or items such as math=PV*MATH and math=PV1MATH,PV2MATH."""
    if not items:
        return None
    if len(items) == 1 and "=" not in items[0]:
        return items[0]
    if not all("=" in item for item in items):
        raise InputError("`imputations=` takes one column of implicates, or else NAME=COLUMN,COLUMN for each name.")
    pairs = (item.split("=", 1) for item in items)
    return {name.strip(): [column.strip() for column in columns.split(",")] for name, columns in pairs}


@dataclass
class Needs:
    """What the flags name.

    Attributes:
        named: Columns, or names of imputed ones, each with whether it must hold numbers.
        where: The conditions.
        replicates: The replicate weights, or patterns of them.
        imputations: As `Sample` takes them.
        preset: The preset, if any.
    """

    named: dict[str, bool]
    where: list[str] = field(default_factory=list)
    replicates: list[str] = field(default_factory=list)
    imputations: Any = None
    preset: Preset | None = None

    @property
    def may_be_imputed(self) -> bool:
        """Whether a name may stand for several columns, and so be no column itself."""
        return isinstance(self.imputations, Mapping) or bool(self.preset and self.preset.plausible)

    def streamed(self, header: list[str]) -> list[str]:
        """The replicate weights, unless they are wanted for something else too."""
        names = self.preset.replicate_names(header) if self.preset else replicate_columns(self.replicates, header)[0]
        others = set(map(folded, replace(self, replicates=[], preset=None)(header)))
        return [name for name in names if folded(name) not in others]

    def __call__(self, header: list[str]) -> dict[str, bool]:
        """The columns to read, each with whether it must hold numbers."""
        needed: dict[str, bool] = {}
        imputed = plausible_values(header) if self.may_be_imputed else {}
        if isinstance(self.imputations, Mapping):
            imputed = {name: matching_columns(items, header, [name]) for name, items in self.imputations.items()}
            needed = {column: False for columns in imputed.values() for column in columns}
        elif imputed:  # One set is always read, so that the preset is seen to have found them.
            needed = dict.fromkeys(next(iter(imputed.values())), False)
            imputed |= {stem.upper(): columns for stem, columns in imputed.items()}
        known = {*map(folded, header), *map(folded, imputed)}
        conditions = [columns_needed(text, lambda name: folded(name) in known) for text in self.where]
        for names in [self.named, *conditions]:
            for name, numeric in names.items():
                for column in imputed.get(name, [name]):
                    needed[column] = numeric or needed.get(column, False)
        for name, numeric in self.preset.columns(header).items() if self.preset else ():
            needed[name] = numeric or needed.get(name, False)
        return needed | dict.fromkeys(replicate_columns(self.replicates, header)[0], True)
