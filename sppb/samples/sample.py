"""A survey sample: the data, and how they were drawn."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from itertools import product
from typing import Any, cast

import numpy as np

from sppb.contracts import Design
from sppb.registry import resolve
from sppb.samples.brackets import check_brackets
from sppb.samples.building import build_survey, check_design_columns
from sppb.samples.calibration.calibrating import check_calibration, check_regression_weights
from sppb.samples.calibration.margins import regression_weights
from sppb.samples.design import lone_units
from sppb.samples.design.variables import as_list, read_variables
from sppb.samples.detection_limits import check_limits
from sppb.samples.expressions.derived import check_derivations, with_derived
from sppb.samples.from_svy import from_svy, is_of_svy
from sppb.samples.lazy_tables import LazyTable, ReadAnew, library_of
from sppb.samples.multiple_imputation import Imputations, complete
from sppb.samples.periods import check_periods
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.replicate_weights.lookalikes import unused_imputations, unused_replicates
from sppb.samples.replicate_weights.preset import Preset
from sppb.samples.replicated import check_replicates, preset_note, replicated_survey
from sppb.samples.single_imputation import Imputed, read_imputed
from sppb.samples.survey import StagedSurvey, Survey
from sppb.samples.suspect_values import totals_doubt
from sppb.samples.table import Table
from sppb.support.arguments import Public, checked
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, SppbWarning, UnreliableWarning, quietly, unknown_name, warn


def _warn_of(problem: str | None) -> None:
    if problem:
        warn(problem, UnreliableWarning)


def _described(
    data: Any,
    *,
    design: Any,
    weights: Any,
    calibrate_to: Any,
    calibrated_on: Any,
    calibration_weights: Any,
    calibration: Any,
    bounds: Any,
    single_unit: Any,
    replicates: Any,
    preset: Any,
    imputations: Any,
    imputed: Any,
    derive: Any,
    period: Any,
    brackets: Any,
    detection_limits: Any,
    **stages: Any,
) -> Imputations:
    """The surveys that the arguments of `Sample` describe. `stages` are the design columns other than the weights."""
    if single_unit not in (None, *lone_units.CHOICES):
        raise InputError(unknown_name("choice for `single_unit=`", single_unit, lone_units.CHOICES))
    calibrating = check_calibration(calibrate_to, calibrated_on, calibration, bounds, as_list(stages["clusters"]))
    check_regression_weights(as_list(calibration_weights), calibrating)
    named = None if design is None else resolve(Design, design)
    described = check_replicates(
        replicates, preset, design=design, calibrate_to=calibrate_to, calibrated_on=calibrated_on, **stages
    )
    check_design_columns(named, as_list(stages["design_columns"]))
    coded = check_brackets(brackets)
    derivations, whole = check_derivations(derive), Table(data)
    first_read = weights, calibration_weights, *stages.values(), imputations, period, list(coded)
    whole.fetch(name for names in first_read for name in as_list(names))
    completed = complete(whole, imputations, described if isinstance(described, Preset) else None)
    tables, remarks = with_derived(completed.tables, derivations)
    completed = completed._replace(tables=tables)
    for remark in remarks:
        warn(f"{remark}.", SppbWarning)
    notes: tuple[str, ...] = ()
    if isinstance(described, Preset) and described.design:
        weights = described.main_weight(whole) if weights is None else weights
        stages["strata"], stages["clusters"] = (described.needed(whole, *names) for names in described.design)
        single_unit = single_unit or "adjust"  # Several of these files have such strata.
        notes, described = (preset_note(described, weights),), None
    if weights is None and calibrated_on is not None:
        raise InputError("`calibrated_on=` takes its totals from the calibrated weights. Name those with `weights=`.")
    if weights is not None:
        _warn_of(totals_doubt(weights, tables[0].numbers(weights, copy=False)))
    if period is not None:
        remarks.append(check_periods(tables[0], period, calibrate_to))

    def designed(table: Table) -> Survey:
        if described:
            return replicated_survey(table, weights, described, period)
        variables = read_variables(table, named, weights, **stages, period=period)
        naming = (*as_list(stages["strata"]), *as_list(stages["clusters"])[:1])
        built = build_survey(table, variables, named, single_unit or "error", calibrating, naming, period)
        earlier = tuple(regression_weights(table, name, built.table_rows) for name in as_list(calibration_weights))
        return replace(built, notes=(*built.notes, *notes), calibration_weights=earlier)

    def survey(table: Table) -> Survey:
        built = designed(table)
        built = replace(built, period=period, notes=(*built.notes, *remarks)) if remarks else built
        if coded or detection_limits is not None:
            built = replace(built, brackets=coded, detection_limits=check_limits(detection_limits, table))
        if imputed is None:
            return built
        columns, notes = read_imputed(table, imputed, built.table_rows, period)
        if twice := [name for name in columns if name in completed.imputed]:
            raise InputError(f"`imputations=` allows for the imputation of {twice[0]!r}. Leave it out of `imputed=`.")
        return replace(built, imputed=columns, notes=(*built.notes, *notes))

    of_design = [name for names in (weights, calibration_weights, *stages.values()) for name in as_list(names)]
    surveys = Imputations(completed, survey, [*of_design, calibrating and calibrating.known])
    for (name, own), one in product(coded.items(), surveys.surveys):
        own.check(one.table, name, one.table_rows)
    if described is None:
        _warn_of(unused_replicates(tuple(whole.header)))
    if completed.note is None:
        _warn_of(unused_imputations(tuple(whole.header)))
    return surveys


@checked
class Sample:
    """Survey data with their design. Arguments other than `data` name its columns.

        sample = sppb.Sample(schools, strata="stype", population_size="fpc")

    Args:
        data: A pandas, Polars or Arrow table, a mapping of names to arrays, or an `svy.Sample` with its design.
        design: The design of the first stage: a registered name or a `Design`. Left out, it is "srswor" where the
            inclusion probabilities are equal within strata, and "systematic-pps" elsewhere.
        design_columns: The columns of the frame by which that design drew, if it uses any: the order of a
            systematic sample, coordinates, or balancing columns.
        weights: Final weights. Rows whose weight is 0 or missing are outside every domain. Without `pi`,
            `population_size` or `design`, the first stage is taken as drawn with replacement.
        pi: Inclusion probabilities, one column for each stage.
        population_size: A column or a number for each stage. `math.inf` means no finite population correction.
        sample_size: For a file that holds only a subset, the units drawn in the whole sample, given likewise.
        strata: One column, or several to cross.
        clusters: The sampling units, one column for each stage.
        calibrate_to: Population totals, such as `{"stype": {"E": 4421, "H": 755, "M": 1018}, "api99": 3914069}`.
            A column may have known `Quantiles` in place of a total.
        calibrated_on: The columns on which `weights` were calibrated already. Labels, and up to 20 whole numbers, have
            counts, and other numbers a total. A mapping such as `{"state": "counts", "persons": "total"}` says which.
            "total by region" is one in each region, and "total by school" one within each cluster of that name. A list
            of mappings stands for calibrations that were made one after another.
        calibration_weights: The weights of the regression on the calibration columns, such as those from before
            calibration, or a list with those of each step. Left out, it has the final weights.
        calibration: "linear" or "raking" or, with `bounds`, "logit" or "truncated". Left out, it is logit with bounds,
            raking for counts alone, and linear for anything else.
        bounds: The least and the most by which calibration may multiply a weight, such as `(0.5, 2)`.
        single_unit: What to do with strata of one unit: "error", "certain", "pool", or R's "remove", "adjust" or
            "average". Left out, it is "error", or "adjust" under a preset.
        replicates: The file's `ReplicateWeights`, in place of strata, clusters and calibration.
        preset: The name of a survey whose design is known, such as "acs-person". docs/replicates.md lists them.
        imputations: The column that numbers stacked implicates, or a mapping of names to their imputed columns, such as
            `{"math": ["PV1MATH", "PV2MATH"]}` or `{"math": "PV*MATH"}`. Such a name serves wherever a column does.
        imputed: A column that was `Imputed` once and has a flag, or a list of such.
        derive: New columns, each as an expression, such as `{"each": "income / persons"}`. They serve wherever a
            column does. A division by zero is missing.
        period: The column that tells stacked waves apart. A relative poverty line is then each period's own, and a
            total over several periods is their average. Clusters with one label in two periods are the same cluster.
        brackets: The bounds that each code of a column stands for, such as `{"income": {1: (0, 10000), 2: (10000,
            math.inf)}}`. Its quantiles are then interpolated within them, and it has no mean.
        detection_limits: The limit of detection of some columns, as a number or a column, such as `{"cadmium": 0.1}`.
            A quantile below it gets no number.
    """

    def __init__(
        self,
        data: Any,
        *,
        design: str | Design | None = None,
        design_columns: str | Sequence[str] | None = None,
        weights: str | None = None,
        pi: str | Sequence[str | None] | None = None,
        population_size: str | float | Sequence[str | float | None] | None = None,
        sample_size: str | float | Sequence[str | float | None] | None = None,
        strata: str | Sequence[str] | None = None,
        clusters: str | Sequence[str] | None = None,
        calibrate_to: Mapping[str, Any] | None = None,
        calibrated_on: str | Sequence[str | Mapping[str, str | None]] | Mapping[str, str | None] | None = None,
        calibration_weights: str | Sequence[str] | None = None,
        calibration: str | None = None,
        bounds: tuple[float, float] | None = None,
        single_unit: str | None = None,
        replicates: ReplicateWeights | None = None,
        preset: str | None = None,
        imputations: str | Mapping[str, str | Sequence[str]] | None = None,
        imputed: Imputed | Sequence[Imputed] | None = None,
        derive: Mapping[str, str] | None = None,
        period: str | None = None,
        brackets: Mapping[str, Mapping[Any, Sequence[float]]] | None = None,
        detection_limits: Mapping[str, float | str] | None = None,
    ) -> None:
        self._arguments = {name: value for name, value in locals().items() if name not in ("self", "data")}
        if is_of_svy(data):
            data, self._arguments = from_svy(data, self._arguments)
        self._lazy = LazyTable(data) if library_of(data) else None
        self._describe(self._lazy or data)

    def _describe(self, data: Any) -> None:
        while True:
            with suppress(ReadAnew):
                self._imputations = _described(data, **self._arguments)
                self._survey = self._imputations.surveys[0]
                return

    @property
    def design(self) -> Design | None:
        """The design of the first stage. None where replicate weights hide it."""
        approximated = self._survey.approximated if isinstance(self._survey, StagedSurvey) else None
        return approximated or self._survey.sampling.design

    @property
    def n(self) -> int:
        """The number of rows that carry weight, in one imputation."""
        return len(self._survey.weights)

    @property
    def weights(self) -> Floats:
        """The final weight of each row of the data, after any calibration."""
        weights = np.zeros(self._survey.table.whole_size)
        for survey in reversed(self._imputations.surveys):
            part = survey.table.part_of
            weights[survey.table_rows if part is None else part[survey.table_rows]] = survey.weights
        return weights

    def __str__(self) -> str:
        return str(self._survey)

    def __repr__(self) -> str:
        return f"<Sample: {self}>"


def imputations_of(sample: Sample) -> Imputations:
    """What a sample holds, which is no part of the public interface."""
    if not isinstance(sample, Sample):
        raise InputError("The first argument must be an sppb.Sample, such as sppb.Sample(data, weights='w').")
    return sample._imputations  # noqa: SLF001


def survey_of(sample: Sample) -> Survey:
    """The survey of a sample without imputations."""
    return imputations_of(sample).surveys[0]


def from_one_reading(function: Public) -> Public:
    """A function of a sample, which starts again whenever a lazy table has given its rows in a new order."""

    @wraps(function)
    def call(sample: Sample, *arguments: Any, **keywords: Any) -> Any:
        while True:
            try:
                return function(sample, *arguments, **keywords)
            except ReadAnew:
                with quietly():
                    sample._describe(sample._lazy)  # noqa: SLF001

    return cast(Public, call)
