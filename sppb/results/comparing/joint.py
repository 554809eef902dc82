"""What several rows of a result have in common: their degrees of freedom and their largest error."""

import math
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates
from sppb.results.comparing.members import membership
from sppb.results.writing.columns import figure_names
from sppb.samples.grouping import Whole
from sppb.samples.survey import ReplicatedSurvey, Survey
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import grouped, keys_of, places_in
from sppb.support.errors import InputError, unknown_name
from sppb.variance.errors import ROUNDING

DRAWS = 20_000  # They put the level of simultaneous 95% intervals within about 0.15 of a percentage point.
VALUES_AT_ONCE = 200_000
MOST_SIMULATED = 20_000  # More errors than this are taken as independent, which errs on the safe side (Šidák).


class Units(NamedTuple):
    """What is known of the first-stage units, from which the variances were estimated.

    Attributes:
        of_row: The unit of each row of the sample. None under replicate weights, which hide them.
        most_df: Under replicate weights, the degrees of freedom that the whole sample has at most.
    """

    of_row: Ints | None
    most_df: float = math.nan

    @staticmethod
    def of(survey: Survey, n_replicates: int) -> "Units":
        if not isinstance(survey, ReplicatedSurvey):
            return Units(survey.sampling.cluster)
        stated = survey.supplied.df
        return Units(None, max(stated if stated and math.isfinite(stated) else n_replicates - 1.0, 1.0))


def _widening(rows: Estimates) -> Floats:
    """The factor on a standard error in a comparison.

    An interval is widened for what is not known of its standard error. Between two domains, whose standard errors err
    independently, the logarithm of that factor is halved.
    """
    if not rows.imputations:
        return np.sqrt(rows.figures.widening)
    share, within = rows.headings.details["imputation_share"], np.mean(list(map(_widening, rows.imputations)), axis=0)
    return np.sqrt(share + (1 - share) * within**2)


def cautious_errors(rows: Estimates) -> Floats:
    """The standard errors that a comparison takes: a row towards lower values, and one towards higher ones.

    Those of a proportion come from its own interval (Newcombe, 1998), since its error changes with its value.
    """
    return np.where(rows.figures.has_arms, rows.figures.arms.T, rows.figures.standard_error * _widening(rows))


def families(headings: Headings, across: Any) -> tuple[list[Any], list[Ints]]:
    """The `by` columns that are compared, and the rows of each figure that differ only in those."""
    if not (by := list(headings.labels)):
        raise InputError("There are no domains to compare. Form some with `by=`.")
    compared = by if across is None else list(across) if isinstance(across, list | tuple) else [across]
    for name in compared or [across]:
        if name not in by:
            raise InputError(unknown_name("`by=` column in `across=`", name, map(str, by)))
    figure = headings.variable, figure_names(headings)
    keys = keys_of(*figure, *headings.labels.values())
    distinct = places_in(keys, list(dict.fromkeys(keys)))
    # Each breakdown of `by_each` is compared within itself, and the whole with nothing.
    is_whole = np.array([list(map(isinstance, headings.labels[name], repeat(Whole))) for name in compared])
    others = (headings.labels[name] for name in by if name not in compared)
    found = grouped(distinct[~is_whole[:, distinct].all(axis=0)], *figure, *is_whole, *others)
    if all(len(family) == 1 for family in found):
        raise InputError("There is only one domain to compare. Choose a `by=` column with two labels or more.")
    return compared, found


def _loadings(covariance: Floats) -> Floats:
    """What turns independent standard normal variables into errors with a covariance, which may be singular."""
    sizes = np.sqrt(np.diag(covariance))
    units = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    root = (vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0.0))) @ vectors.T
    return sizes[:, np.newaxis] * root


def _shared_units(headings: Headings, of_row: Ints) -> Floats:
    """For each two rows, the units that they share, over the geometric mean of their numbers of units."""
    reached = membership(headings.rows, of_row).astype(float)
    shared = (reached @ reached.T).toarray()
    return shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))


def _shared_replicates(rows: Estimates, most_df: float) -> Floats:
    """The same share, as one number for all the rows, where replicate weights hide the units.

    Domains must share units if their degrees of freedom add up to more than there are. And only shared units leave
    noise in a correlation, whose square is then about 1/df.
    """
    count, df = len(rows.figures), np.clip(rows.figures.df, 1.0, most_df)
    crowded = (df.sum() / most_df - 1) / (count - 1)
    noise = (rows.figures.errors.correlations() ** 2 * np.sqrt(np.outer(df, df)))[~np.eye(count, dtype=bool)].mean()
    shared = np.full((count, count), min(max(crowded, noise), 1.0))
    np.fill_diagonal(shared, 1.0)
    return shared


def variance_noise(rows: Estimates, units: Units) -> Floats:
    """Half the covariances of the relative errors in the rows' estimated variances.

    The diagonal holds 1/df. So does every entry if all the domains reach all the units, while domains that share no
    unit, as strata do, have 0 between them. Imputations add noise of their own, which all the rows share.
    """
    if count := len(rows.imputations):
        share = rows.headings.details["imputation_share"]
        within = variance_noise(rows.imputations[0], units)
        return np.outer(1 - share, 1 - share) * within + np.outer(share, share) / (count - 1)
    df = rows.figures.fewest_df
    if units.of_row is None:
        return _shared_replicates(rows, units.most_df) / np.sqrt(np.outer(df, df))
    return _shared_units(rows.headings, units.of_row) / np.sqrt(np.outer(df, df))


def error_of_difference(first: Floats, second: Floats, correlation: Floats) -> Floats:
    apart = first**2 + second**2
    variances = apart - 2 * correlation * first * second
    return np.sqrt(np.where(variances > ROUNDING**2 * apart, variances, 0.0))


class LargestError:
    """The law of the largest of some standardised normal errors, by simulation from a fixed seed.

    It turns a level for all of them into a level for each. Each row then takes its own Student's t at that level, which
    makes a multivariate t whose rows may differ in their degrees of freedom.

    Args:
        covariance: That of the errors.
        pairs: To judge their differences instead, the first and the second error of each.
    """

    def __init__(self, covariance: Floats, pairs: tuple[Ints, Ints] | None = None) -> None:
        sizes = np.sqrt(np.diag(covariance))
        if pairs is not None:
            first, second = sizes[pairs[0]], sizes[pairs[1]]
            sizes = error_of_difference(first, second, covariance[pairs] / np.maximum(first * second, 1e-300))
        varying = np.flatnonzero(sizes)
        self.count, self._largest = max(len(varying), 1), np.zeros(0)
        if 1 < self.count <= MOST_SIMULATED:
            loadings, factors = _loadings(covariance), 1 / sizes[varying, np.newaxis]
            rng, step = np.random.default_rng(0), max(VALUES_AT_ONCE // max(len(loadings), self.count), 1)
            found = []
            for first in range(0, DRAWS, step):
                errors = loadings @ rng.standard_normal((len(loadings), min(step, DRAWS - first)))
                errors = errors[varying] if pairs is None else errors[pairs[0][varying]] - errors[pairs[1][varying]]
                found.append((np.abs(errors) * factors).max(axis=0))
            self._largest = np.sort(np.concatenate(found))

    def _equivalent_count(self, chance: Any) -> Any:
        """The number of independent errors whose largest is as likely to pass the point that ours do with `chance`."""
        from scipy.special import ndtr

        if not len(self._largest):
            return self.count
        chance = np.clip(chance, 100 / DRAWS, 0.99)  # Further out the draws are too few, and the count changes slowly.
        each = 2 * ndtr(-self._largest[np.rint((1 - chance) * DRAWS).astype(int)])
        return np.clip(np.log1p(-chance) / np.log1p(-each), 1.0, self.count)

    def level_of_each(self, level: float) -> float:
        return float(level ** (1 / self._equivalent_count(1 - level)))

    @np.errstate(divide="ignore")
    def adjusted(self, p_values: Any) -> Any:
        """For each p-value, the chance that any of the errors has one as small."""
        from scipy.special import ndtri

        passing = len(self._largest) - self._largest.searchsorted(-ndtri(p_values / 2))
        return -np.expm1(self._equivalent_count(passing / DRAWS) * np.log1p(-p_values))
