"""A survey sample: the data, and how they were drawn."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sppb.contracts import Design
from sppb.registry import resolve
from sppb.samples.building import build_survey
from sppb.samples.imputations import complete
from sppb.samples.lookalikes import unused_imputations, unused_replicates
from sppb.samples.presets import Preset, preset_named
from sppb.samples.replicates import ReplicateWeights, read_replicates
from sppb.samples.survey import ReplicatedSurvey, Survey
from sppb.samples.table import Table
from sppb.samples.variables import as_list, read_variables, read_weights
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, UnreliableWarning, listing, unknown_name, warn

SINGLE_UNIT = ("error", "certain", "adjust", "pool")
SCF_IMPLICATES = 5


def _replicated(table: Table, weight: Any, described: ReplicateWeights | Preset) -> ReplicatedSurvey:
    if isinstance(described, Preset):
        weight = described.needed(table, *described.weights) if weight is None else weight
    if weight is None:
        raise InputError("Replicate weights need the main weight too. Name it with `weights=`.")
    rows, weights, missing = read_weights(table, weight)
    notes = [f"{missing:,} rows with a missing weight are outside the domain"] if missing else []
    if not isinstance(described, Preset):
        supplied = read_replicates(table, described, weight, rows, weights)
    else:
        notes.append(f"preset {described.name}, main weight {weight}")
        if described.name == "scf" and str(weight).upper() == "WGT":  # The summary extract divides it among them.
            weights, notes[-1] = weights * SCF_IMPLICATES, f"{notes[-1]} times {SCF_IMPLICATES}"
        supplied = described.read(described, table, weight, rows, weights)
    return ReplicatedSurvey(table=table, table_rows=rows, weights=weights, supplied=supplied, notes=tuple(notes))


def _check_replicates(replicates: Any, preset: Any, **stages: Any) -> ReplicateWeights | Preset | None:
    """The description of any replicate weights, which leave no room for one of the stages."""
    if replicates is None and preset is None:
        return None
    if replicates is not None and preset is not None:
        raise InputError("A preset describes its own replicate weights. Give either `preset=` or `replicates=`.")
    if given := [f"`{name}=`" for name, value in stages.items() if value is not None]:
        raise InputError(
            f"Replicate weights already hold the strata, the clusters and any calibration. Leave out {listing(given)}, "
            f"or else `{'replicates' if preset is None else 'preset'}=`."
        )
    if preset is None and not isinstance(replicates, ReplicateWeights):
        raise InputError('`replicates=` takes their description, such as sppb.ReplicateWeights("W*", "fay", rho=0.5).')
    return replicates or preset_named(preset)


class Sample:
    """Survey data with their design. Arguments other than `data` name its columns.

        sample = sppb.Sample(schools, strata="stype", population_size="fpc")

    Args:
        data: A pandas, Polars or Arrow table, or a mapping of names to arrays.
        design: The design of the first stage: a registered name or a `Design`. Left out, it is "srswor" where weights
            are equal within strata, and "systematic-pps" elsewhere.
        weights: Final weights. Rows whose weight is 0 or missing are outside every domain.
        pi: Inclusion probabilities, one column for each stage.
        population_size: A column or a number for each stage. `math.inf` means no finite population correction.
        strata: One column, or several to cross.
        clusters: The sampling units, one column for each stage. With only `weights`, the first stage is taken as
            drawn with replacement.
        calibrate_to: Population totals, such as `{"stype": {"E": 4421, "H": 755, "M": 1018}, "api99": 3914069}`.
        calibration: "linear" or "raking". Left out, counts alone are raked and anything else is linear.
        single_unit: What to do with strata of one unit: "error", treat them as "certain", "adjust" them as R does,
            or "pool" them.
        replicates: The file's `ReplicateWeights`, in place of strata, clusters and calibration.
        preset: The name of a survey whose weights are known, such as "acs-person". docs/replicates.md lists them.
        imputations: The column that numbers stacked implicates, or a mapping of names to their imputed columns, such as
            `{"math": ["PV1MATH", "PV2MATH"]}` or `{"math": "PV*MATH"}`. Such a name serves wherever a column does.
    """

    def __init__(
        self,
        data: Any,
        *,
        design: str | Design | None = None,
        weights: str | None = None,
        pi: str | Sequence[str | None] | None = None,
        population_size: str | float | Sequence[str | float | None] | None = None,
        strata: str | Sequence[str] | None = None,
        clusters: str | Sequence[str] | None = None,
        calibrate_to: Mapping[str, Any] | None = None,
        calibration: str | None = None,
        single_unit: str = "error",
        replicates: ReplicateWeights | None = None,
        preset: str | None = None,
        imputations: str | Mapping[str, str | Sequence[str]] | None = None,
    ) -> None:
        if single_unit not in SINGLE_UNIT:
            raise InputError(unknown_name("choice for `single_unit=`", single_unit, SINGLE_UNIT))
        if calibration is not None and calibrate_to is None:
            raise InputError("`calibration=` needs the population totals in `calibrate_to=`.")
        named = None if design is None else resolve(Design, design)
        stages = {"pi": pi, "population_size": population_size, "strata": strata, "clusters": clusters}
        described = _check_replicates(replicates, preset, design=design, calibrate_to=calibrate_to, **stages)
        whole = Table(data)
        tables, self._imputed, note = complete(whole, imputations, described if isinstance(described, Preset) else None)

        def survey(table: Table) -> Survey:
            if described:
                return _replicated(table, weights, described)
            variables = read_variables(table, weights, **stages)
            return build_survey(table, variables, named, single_unit, calibrate_to, calibration)

        design_columns = [name for names in (weights, *stages.values()) for name in as_list(names)]
        self._one_design = bool(self._imputed) and not self._reads_imputed([*design_columns, calibrate_to])
        first = survey(tables[0])
        surveys = [first, *(replace(first, table=table) if self._one_design else survey(table) for table in tables[1:])]
        self._surveys = [replace(one, notes=(*one.notes, note)) for one in surveys] if note else surveys
        self._survey = self._surveys[0]
        for doubt in (
            described is None and unused_replicates(whole.header),
            not note and unused_imputations(whole.header),
        ):
            if doubt:
                warn(doubt, UnreliableWarning)

    def _reads_imputed(self, things: list[Any]) -> bool:
        """Whether some names, conditions or mappings may mention an imputed column."""
        texts = [text for thing in things for text in (thing if isinstance(thing, Mapping) else [thing])]
        return any(
            re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", text)
            for name in self._imputed
            for text in texts
            if isinstance(text, str)
        )

    @property
    def design(self) -> Design | None:
        """The design of the first stage. None where replicate weights hide it."""
        return self._survey.sampling.design

    @property
    def n(self) -> int:
        """The number of rows that carry weight, in one imputation."""
        return len(self._survey.weights)

    @property
    def weights(self) -> Floats:
        """The final weight of each row of the data, after any calibration."""
        weights = np.zeros(self._survey.table.whole_size)
        for survey in reversed(self._surveys):
            part = survey.table.part_of
            weights[survey.table_rows if part is None else part[survey.table_rows]] = survey.weights
        return weights

    def __str__(self) -> str:
        return str(self._survey)

    def __repr__(self) -> str:
        return f"<Sample: {self}>"


def survey_of(sample: Sample) -> Survey:
    """What a sample holds, which is no part of the public interface."""
    if not isinstance(sample, Sample):
        raise InputError("The first argument must be an sppb.Sample, such as sppb.Sample(data, weights='w').")
    return sample._survey  # noqa: SLF001


def surveys_for(sample: Sample, columns: Any, by: Any, where: Any) -> list[Survey]:
    """One survey for each imputation, or just the first if a call reads nothing that was imputed."""
    first, imputed = survey_of(sample), sample._imputed  # noqa: SLF001
    for name, members in imputed.items():
        if alone := [
            column
            for column in as_list(columns)
            if isinstance(column, str) and column in members and column not in imputed
        ]:
            warn(
                f"{alone[0]!r} is one imputation, whose standard error is too small. {name!r} combines them all.",
                UnreliableWarning,
            )
    mentioned = [*as_list(columns), *as_list(by), *(where if isinstance(where, list | tuple) else [where])]
    return [first] if sample._one_design and not sample._reads_imputed(mentioned) else sample._surveys  # noqa: SLF001
