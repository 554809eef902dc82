"""From a file to a `Sample`, reading only the columns that its design and some calls name."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from sppb.contracts import Design
from sppb.files import read, read_columns
from sppb.indicators.poverty_lines import is_given
from sppb.jobs.needed_columns import Exists, Needs, Use, by_use
from sppb.public_sample import Sample
from sppb.registry import resolve
from sppb.regression.formulas import Formula
from sppb.samples.calibration.already_met import margins_of
from sppb.samples.cuts import Bands, Ntiles
from sppb.samples.design.variables import as_list
from sppb.samples.expressions.derived import check_derivations
from sppb.samples.expressions.syntax import columns_needed
from sppb.samples.expressions.tokens import blaming
from sppb.samples.replicate_weights.presets import preset_named
from sppb.support.declarations import declared

# The options of `read` that a job takes. It chooses the columns itself.
READING = {name: one for name, one in declared(read).items() if name not in ("path", "columns", "numbers", "text")}
NUMERIC = (
    "column",
    "numerator",
    "denominator",
    "weight_by",
    "poverty_line_of",
    "weights",
    "pi",
    "population_size",
    "sample_size",
    "calibration_weights",
)
LABELLED = ("by", "by_each", "poverty_line_by", "strata", "clusters", "period")
CONDITIONS = ("where", "between", "of", "poor_if")


class Named(NamedTuple):
    """Columns that must hold numbers, columns of labels, conditions, and formulas."""

    numbers: list[str]
    text: list[str]
    conditions: list[str]
    formulas: list[str]

    def add(self, arguments: Mapping[str, Any]) -> None:
        """Note what the arguments of a sample or of a call name."""
        for keys, names in [(NUMERIC, self.numbers), (LABELLED, self.text), (CONDITIONS, self.conditions)]:
            for item in (item for key in keys for item in as_list(arguments.get(key))):
                if isinstance(item, Bands | Ntiles):
                    self.numbers.append(item.column)
                    self.text.extend(getattr(item, "within", ()))
                elif isinstance(item, Mapping):
                    self.conditions.extend(item)
                elif isinstance(item, str):
                    names.append(item)
        if isinstance(line := arguments.get("poverty_line"), str) and is_given(line):
            self.numbers.append(line)
        self.formulas.extend(as_list(arguments.get("formula")))

    def add_design(self, design: Mapping[str, Any]) -> None:
        self.add(design)
        only_orders = design.get("design") and resolve(Design, design["design"]).neighbours == "ordered"
        (self.text if only_orders else self.numbers).extend(as_list(design.get("design_columns")))
        for name, total in (design.get("calibrate_to") or {}).items():
            (self.text if isinstance(total, Mapping) else self.numbers).append(name)
        self.text.extend(design.get("brackets") or ())
        for name, limit in (design.get("detection_limits") or {}).items():
            self.numbers.extend([name, limit] if isinstance(limit, str) else [name])
        if isinstance(design.get("imputations"), str):
            self.text.append(design["imputations"])
        for one in as_list(design.get("imputed")):
            self.numbers.extend([one.column, *as_list(one.auxiliary)])
            self.text.extend(as_list(one.classes))
            self.conditions.append(one.flag)


def _of_condition(text: str, exists: Exists) -> list[str]:
    with blaming("The condition", text):
        return columns_needed(text, exists)


def _of_margins(calibrated_on: Any, exists: Exists) -> list[str]:
    """They keep the file's own types, which say whether each has counts or a total."""
    return [name for margin in margins_of(calibrated_on) for name in margin.columns]


def open_sample(
    file: Any, reading: Mapping[str, Any], design: Mapping[str, Any], calls: Sequence[Mapping[str, Any]]
) -> Sample:
    """`reading` has arguments of `sppb.read`, `design` those of `Sample`, and each call those of an estimate."""
    named, derived = Named([], [], [], []), check_derivations(design.get("derive"))
    for call in calls:
        named.add(call)
    named.add_design(design)
    named.numbers[:] = [name for name in named.numbers if name not in (design.get("brackets") or ())]
    numbers, text = [Use(name, True) for name in named.numbers], [Use(name, False) for name in named.text]
    needs = Needs(
        [*numbers, *text],
        [
            *(partial(_of_condition, text) for text in named.conditions),
            *(Formula.of(text).columns for text in named.formulas),
            partial(_of_margins, design.get("calibrated_on")),
        ],
        as_list(design["replicates"].columns) if design.get("replicates") else [],
        design.get("imputations"),
        None if design.get("preset") is None else preset_named(design["preset"]),
        derived,
    )
    made, roles = {one.name for one in derived}, {"numbers": numbers, "text": text}
    stated: dict[str, Any] = {role: [name for name in names if str(name) not in made] for role, names in roles.items()}
    stated = {} if needs.may_be_imputed else stated
    return Sample(by_use(read_columns(file, [], more=needs, streamed=needs.streamed, **stated, **reading)), **design)
