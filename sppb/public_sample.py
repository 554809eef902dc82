"""`Sample` as users get it. `samples/` describes one, and knows nothing of the resampling that its export needs."""

from typing import Any, cast

import numpy as np

from sppb.bootstrap.drawing.resampler import barely_differing
from sppb.options import seeded, whole_number
from sppb.samples import sample
from sppb.samples.survey import StagedSurvey
from sppb.support import limits
from sppb.support.arguments import checked
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, UnreliableWarning, warn
from sppb.variance.export.bootstrap_weights import bootstrap_weights


class Sample(sample.Sample):
    __doc__ = sample.Sample.__doc__

    @checked
    def replicate_weights(self, n: int = 500, *, rng: Any = None) -> Floats:
        """Bootstrap weights that stand for the design and its calibration. They carry no smoothing.

            replicates = sample.replicate_weights(200, rng=1)

        Args:
            n: The number of replicates.
            rng: A seed or a NumPy Generator.

        Returns:
            Whole weights, none negative, with a row for each row of the data and a column for each replicate. They
            go with `weights`, under the method "bootstrap" of `ReplicateWeights`.
        """
        count, streams, surveys = whole_number("n", n, 2), seeded(rng)[1], self._imputations.surveys
        size = self._survey.table.whole_size
        limits.check(size * count, limits.STORED_VALUES, "rows × replicates", "Ask for fewer replicates.")
        if self._survey.table.part_of is None:  # Imputations that lie side by side have one set of weights.
            if any(survey.weights is not self._survey.weights for survey in surveys):
                raise InputError("The design depends on an imputed column. Describe one imputation at a time.")
            surveys = surveys[:1]
        replicates, most_missed = np.zeros((size, count)), 0
        for survey in surveys:
            if not isinstance(survey, StagedSurvey):
                raise InputError("New replicate weights need the design. Give it in place of the old ones.")
            if len(survey.stages.averaged):
                raise InputError(
                    "No weights can average the variance for each domain. Set `single_unit=` to adjust or pool."
                )
            part = survey.table.part_of
            weights, missed = bootstrap_weights(survey, count, streams(0))
            replicates[survey.table_rows if part is None else part[survey.table_rows]] = weights
            most_missed = max(most_missed, missed)
        stages = cast(StagedSurvey, self._survey).stages
        if caution := self._survey.caution or (not stages.design.high_entropy and barely_differing(stages)):
            warn(f"These replicate weights are in doubt: {caution}.", UnreliableWarning)
        if self._survey.imputed:
            warn("Replicate weights repeat no imputation. Publish its flags and classes with them.", UnreliableWarning)
        if most_missed:
            message = f"{most_missed:,} of {count:,} replicates miss a calibration total. Merge small categories."
            warn(message, UnreliableWarning)
        return replicates
