"""Which of a file's columns a job needs, where that depends on its header."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sppb.files.sheet import folded
from sppb.samples.derived import Derivation
from sppb.samples.replicate_weights.description import matching_columns, replicate_columns
from sppb.samples.replicate_weights.lookalikes import plausible_values
from sppb.samples.replicate_weights.preset import Preset
from sppb.samples.where.conditions import columns_needed


@dataclass
class Needs:
    """What a job names.

    Attributes:
        named: Columns, or names of imputed ones, each with whether it must hold numbers.
        where: The conditions.
        replicates: The replicate weights, or patterns of them.
        imputations: As `Sample` takes them.
        preset: The preset, if any.
        derived: The columns that will be computed, and so are not read.
    """

    named: dict[str, bool | None]
    where: list[str] = field(default_factory=list)
    replicates: list[str] = field(default_factory=list)
    imputations: Any = None
    preset: Preset | None = None
    derived: list[Derivation] = field(default_factory=list)

    @property
    def may_be_imputed(self) -> bool:
        """Whether a name may stand for several columns, and so be no column itself."""
        return isinstance(self.imputations, Mapping) or bool(self.preset and self.preset.plausible)

    def streamed(self, header: list[str]) -> list[str]:
        """The replicate weights, unless they are wanted for something else too."""
        names = self.preset.replicate_names(header) if self.preset else replicate_columns(self.replicates, header)[0]
        others = set(map(folded, replace(self, replicates=[], preset=None)(header)))
        return [name for name in names if folded(name) not in others]

    def __call__(self, header: list[str]) -> dict[str, bool | None]:
        """The columns to read, each with whether it must hold numbers, or with None if it may."""
        needed: dict[str, bool | None] = {}
        imputed = plausible_values(header) if self.may_be_imputed else {}
        if isinstance(self.imputations, Mapping):
            imputed = {name: matching_columns(items, header, [name]) for name, items in self.imputations.items()}
            needed = {column: False for columns in imputed.values() for column in columns}
        elif imputed:  # One set is always read, so that the preset is seen to have found them.
            needed = dict.fromkeys(next(iter(imputed.values())), False)
            imputed |= {stem.upper(): columns for stem, columns in imputed.items()}
        made: set[str] = set()
        inputs: list[str] = []
        for one in self.derived:
            inputs += [name for name in one.columns if name not in made]
            made.add(one.name)
        known = {*map(folded, header), *map(folded, imputed), *map(folded, made)}
        conditions = [columns_needed(text, lambda name: folded(name) in known) for text in self.where]
        wanted: list[Mapping[str, bool | None]] = [self.named, *conditions]
        for names in wanted:
            for name, numeric in names.items():
                for column in [] if name in made else imputed.get(name, [name]):
                    needed[column] = numeric or needed.get(column, numeric)
        needed = {column: None for name in inputs for column in imputed.get(name, [name])} | needed
        for name, numeric in self.preset.columns(header).items() if self.preset else ():
            needed[name] = numeric or needed.get(name, False)
        return needed | dict.fromkeys(replicate_columns(self.replicates, header)[0], True)
