"""A survey sample: the data, and how they were drawn."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sppb.contracts import Design
from sppb.registry import resolve
from sppb.samples.building import build_survey
from sppb.samples.survey import Survey
from sppb.samples.table import Table
from sppb.samples.variables import read_variables
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, unknown_name

SINGLE_UNIT = ("error", "certain", "pool")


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
        single_unit: What to do with strata of one unit: "error", treat them as "certain", or "pool" them.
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
    ) -> None:
        if single_unit not in SINGLE_UNIT:
            raise InputError(unknown_name("choice for `single_unit=`", single_unit, SINGLE_UNIT))
        if calibration is not None and calibrate_to is None:
            raise InputError("`calibration=` needs the population totals in `calibrate_to=`.")
        named = None if design is None else resolve(Design, design)
        table = Table(data)
        variables = read_variables(table, weights, pi, population_size, strata, clusters)
        self._survey = build_survey(table, variables, named, single_unit, calibrate_to, calibration)

    @property
    def design(self) -> Design:
        """The design of the first stage."""
        return self._survey.sampling.design

    @property
    def n(self) -> int:
        """The number of rows that carry weight."""
        return len(self._survey.weights)

    @property
    def weights(self) -> Floats:
        """The final weight of each row of the data, after any calibration."""
        weights = np.zeros(self._survey.table.size)
        weights[self._survey.table_rows] = self._survey.weights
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
