"""From the figures of some estimators to the rows that were asked for."""

import numpy as np

from sppb.engine.brackets import Brackets
from sppb.estimands.estimands import Estimands
from sppb.estimands.estimator import Estimator
from sppb.inference.contrasting import combined
from sppb.inference.figures import Figures
from sppb.inference.texts import ALL_EQUAL, UNMOVED, joined, without
from sppb.inference.unknown_values import without_unknown
from sppb.support.arrays import Bools
from sppb.support.columns import Objects, first_text, text_where
from sppb.support.errors import InputError
from sppb.variance.errors import ROUNDING, Errors

AT_AN_END = "a sample cannot show how far the population's minimum or maximum lies beyond its own"


def _reasons(estimator: Estimator) -> Objects:
    about, part = estimator.about
    return first_text(estimator.domains.facts.reason[estimator.domain], about.facts.reason[part])


def needs_error(estimator: Estimator) -> Bools:
    """A domain that cannot be estimated does not, and nor do a minimum and a maximum."""
    return ~_reasons(estimator).astype(bool) & (estimator.levels != 0) & (estimator.levels != 1)


def blank_figures(estimator: Estimator, count: int) -> Figures:
    """The figures that need no error, and blanks for the others. `count` is the number of replicates."""
    ranked, domain, levels, reasons = estimator.domains.ranked, estimator.domain, estimator.levels, _reasons(estimator)
    is_at_an_end = ((levels == 0) | (levels == 1)) & ~reasons.astype(bool)
    if is_at_an_end.any() and isinstance(ranked.rule, Brackets):
        raise InputError("Brackets and bins do not show a minimum or a maximum. Give levels between 0 and 1 as `p=`.")
    return Figures.of(
        len(estimator),
        estimate=np.where(is_at_an_end, np.where(levels == 0, ranked.smallest[domain], ranked.largest[domain]), np.nan),
        errors=Errors.unknown(len(estimator), count),
        reason=first_text(reasons, text_where(is_at_an_end, AT_AN_END)),
        warning=text_where(is_at_an_end, estimator.domains.facts.caution[domain]),
    )


def described(table: Estimands, parts: list[Figures], level: float) -> Figures:
    """The figure of each row from those of its estimators, with its factor, its bounds and its remarks."""
    operation = table.recipe.operation
    parts = list(map(without_unknown, table.recipe.estimators, parts))
    figures = combined(parts[0], parts[1], operation, level) if operation else parts[0]
    figures = (
        figures.without_errors(table.lacks_error, keeping=("estimate",))
        .without_errors(table.reason)
        .times(table.factor)
    )
    warnings = figures.warning
    if table.headings.statistic[0] == "ratio":  # One of its two columns may be constant.
        warnings = np.where(figures.standard_error > 0, without(warnings, ALL_EQUAL, UNMOVED), warnings)
    if (table.simple_error > 0).any():
        figures = figures.changed(
            design_effect=(figures.standard_error / np.where(table.simple_error > 0, table.simple_error, np.nan)) ** 2
        )
    if not (is_bounded := np.isfinite(table.least) | np.isfinite(table.most)).any():
        return figures.changed(warning=joined(table.caution, warnings))
    # A plugin's bounds may hold only for some values, such as those that are not negative.
    slack = ROUNDING * (figures.standard_error + np.abs(figures.estimate))
    is_bounded &= ~((figures.estimate < table.least - slack) | (figures.estimate > table.most + slack))
    least, most = np.where(is_bounded, (table.least, table.most), (figures.least, figures.most))
    return figures.changed(warning=joined(table.caution, warnings), least=least, most=most)
