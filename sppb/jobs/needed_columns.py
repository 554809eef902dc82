"""Which of a file's columns a job needs, and for what."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sppb.files.conversion import Columns
from sppb.files.sheet import folded
from sppb.samples.expressions.derived import Derivation
from sppb.samples.expressions.syntax import columns_needed
from sppb.samples.expressions.tokens import blaming
from sppb.samples.replicate_weights.description import matching_columns, replicate_columns
from sppb.samples.replicate_weights.lookalikes import plausible_values
from sppb.samples.replicate_weights.preset import Preset

Exists = Callable[[str], bool]


class Use(str):
    """A column's name, where it is read as numbers or as labels. Each use is read apart, so none changes another.

    A plain name is read with the type that the file gives it, which is what an expression sees.
    """

    as_numbers: bool

    def __new__(cls, name: str, as_numbers: bool) -> "Use":
        use = super().__new__(cls, name)
        use.as_numbers = as_numbers
        return use

    def __getnewargs__(self) -> tuple[str, bool]:  # type: ignore[override]
        return str(self), self.as_numbers

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Use) and (str(self), self.as_numbers) == (str(other), other.as_numbers)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((str(self), self.as_numbers))


def by_use(read: Columns) -> Columns:
    """The columns under their plain names, with any further readings in `sppb_uses`."""
    found, uses = Columns(), {True: Columns(), False: Columns()}
    for name in sorted(read, key=lambda name: 2 - name.as_numbers if isinstance(name, Use) else 0):
        into = uses[name.as_numbers] if isinstance(name, Use) and str(name) in found else found
        into.add(str(name), read.converted(name))
    found.header, found.sppb_stream = read.header, read.sppb_stream
    found.sppb_uses = {"numbers": uses[True], "labels": uses[False]}
    return found


@dataclass
class Needs:
    """What a job names.

    Attributes:
        uses: Columns, or names of imputed ones.
        expressions: Each gives the columns that a condition or a formula reads, given which names are columns.
        replicates: The replicate weights, or patterns of them.
        imputations: As `Sample` takes them.
        preset: The preset, if any.
        derived: The columns that will be computed, and so are not read.
    """

    uses: list[Use]
    expressions: list[Callable[[Exists], Iterable[str]]] = field(default_factory=list)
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
        """The columns to read, each with whether it must hold numbers, or with None for the file's own type."""
        imputed = plausible_values(header) if self.may_be_imputed else {}
        if isinstance(self.imputations, Mapping):
            imputed = {name: matching_columns(items, header, [name]) for name, items in self.imputations.items()}
        # One set of plausible values is always read, so that the preset is seen to have found them.
        present = list(imputed.values())[: None if isinstance(self.imputations, Mapping) else 1]
        imputed |= {stem.upper(): own for stem, own in imputed.items() if self.imputations is None}
        known, made, names = {*map(folded, header), *map(folded, imputed)}, set[str](), list[str]()

        def exists(name: str) -> bool:
            return folded(name) in known or name in made

        for one in self.derived:
            with blaming(f"In `derive=`, {one.name} =", one.text):
                names += [name for name in columns_needed(one.text, exists) if name not in made]
            made.add(one.name)
        names += [name for columns in self.expressions for name in columns(exists) if name not in made]
        needed: dict[str, bool | None] = {column: None for name in names for column in imputed.get(name, [name])}
        uses = [(column, False) for columns in present for column in columns]
        uses += [
            (one, use.as_numbers)
            for use in self.uses
            if (name := str(use)) not in made
            for one in imputed.get(name, [name])
        ]
        of_preset = self.preset.columns(header) if self.preset else {}
        uses += [(name, False) for name, is_numeric in of_preset.items() if not is_numeric]
        weights = [*(name for name in of_preset if of_preset[name]), *replicate_columns(self.replicates, header)[0]]
        return needed | {Use(*use): use[1] for use in uses} | dict.fromkeys(weights, True)
