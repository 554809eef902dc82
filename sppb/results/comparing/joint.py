"""What several rows of a result have in common: their covariance, their degrees of freedom and their largest error."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from sppb.inference.estimates import Estimate
from sppb.results.writing.columns import figure_name
from sppb.samples.grouping import is_whole
from sppb.samples.survey import ReplicatedSurvey, Survey
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, root_mean_squares
from sppb.support.errors import InputError, unknown_name
from sppb.variance.loadings import Loading, correlations_of

DRAWS = 20_000  # They put the level of simultaneous 95% intervals within about 0.15 of a percentage point.
VALUES_AT_ONCE = 200_000
MOST_SIMULATED = 20_000  # More errors than this are taken as independent, which errs on the safe side (Šidák).
MOST_JOINT = 2_000  # Rows in one covariance matrix.
ROUNDING = 1e-6  # Of the standard errors. A difference's error that is smaller is none.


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


def has_error(row: Estimate) -> bool:
    return math.isfinite(row.figure.estimate) and math.isfinite(row.standard_error)


def widening(row: Estimate) -> float:
    """The factor on a standard error in a comparison.

    An interval is widened for what is not known of its standard error. Between two domains, whose standard errors err
    independently, the logarithm of that factor is halved.
    """
    if not row.imputations:
        return math.sqrt(row.figure.interval.widening)
    share, within = row.heading.details["imputation_share"], np.mean([widening(part) for part in row.imputations])
    return math.sqrt(share + (1 - share) * within**2)


def cautious_errors(rows: Sequence[Estimate]) -> tuple[Floats, Floats]:
    """The standard errors that a comparison takes, towards lower values and towards higher ones.

    Those of a proportion come from its own interval (Newcombe, 1998), since its error changes with its value.
    """
    below, above = np.array([row.figure.interval.arms or [row.standard_error * widening(row)] * 2 for row in rows]).T
    return below, above


def fewest_df(row: Estimate) -> float:
    """The design's degrees of freedom, or fewer where uneven clusters or long tails leave fewer."""
    return float(np.fmax(np.fmin(row.figure.df, row.figure.interval.df), 1.0))


def families(rows: Sequence[Estimate], across: Any) -> tuple[list[Any], list[list[int]]]:
    """The `by` columns that are compared, and the rows of each figure that differ only in those."""
    by = list(rows[0].heading.labels)
    if not by:
        raise InputError("There are no domains to compare. Form some with `by=`.")
    compared = by if across is None else list(across) if isinstance(across, list | tuple) else [across]
    for name in compared or [across]:
        if name not in by:
            raise InputError(unknown_name("`by=` column in `across=`", name, map(str, by)))
    found: dict[tuple[Any, ...], dict[tuple[Any, ...], int]] = {}
    for k, row in enumerate(rows):
        if is_whole(labels := row.heading.labels):
            continue
        figure = (row.heading.variable, figure_name(row.heading), *(labels[key] for key in by if key not in compared))
        found.setdefault(figure, {})[tuple(labels.values())] = k
    if all(len(family) == 1 for family in found.values()):
        raise InputError("There is only one domain to compare. Choose a `by=` column with two labels or more.")
    return compared, [list(family.values()) for family in found.values()]


def complete_errors(rows: Sequence[Estimate]) -> Floats:
    """The rows' errors with 0 for NaN, scaled so that each row's root mean square is still its standard error."""
    errors = np.nan_to_num(np.array([row.figure.errors for row in rows]), posinf=0.0, neginf=0.0)
    sizes = root_mean_squares(errors)
    factors = np.array([row.standard_error for row in rows]) / np.where(sizes > 0, sizes, 1.0)
    return errors * factors[:, np.newaxis]


def _by_formula(rows: Sequence[Estimate]) -> Floats | None:
    """The rows' correlations, if the design has a formula for them."""
    loadings = [row.figure.error.loading if has_error(row) else Loading() for row in rows]
    known = [loading for loading in loadings if loading is not None]
    return correlations_of([known])[0] if len(known) == len(rows) <= MOST_JOINT else None


@np.errstate(over="ignore", invalid="ignore")
def covariance(rows: Sequence[Estimate]) -> Floats:
    """Without a formula, it is the mean product of each two rows' errors, over the replicates that have both."""
    if (exact := _by_formula(rows)) is not None:
        sizes = np.array([row.standard_error for row in rows])
        return exact * np.outer(sizes, sizes)
    errors = np.array([row.figure.errors for row in rows])
    known = (~np.isnan(errors)).astype(np.float64)
    errors = np.nan_to_num(errors, posinf=np.inf, neginf=-np.inf)
    return errors @ errors.T / np.where((counts := known @ known.T) > 0, counts, np.nan)


def correlations(rows: Sequence[Estimate]) -> Floats:
    """A row without any error is uncorrelated with the others."""
    limits.check(len(rows), MOST_JOINT, "domains or levels to judge together", "Compare fewer at a time.")
    if (exact := _by_formula(rows)) is not None:
        return exact
    sizes = np.array([row.standard_error or 1.0 for row in rows])
    standardised = complete_errors(rows) / sizes[:, np.newaxis]
    products = standardised @ standardised.T / standardised.shape[1]
    np.fill_diagonal(products, 1.0)
    return products


def _loadings(covariance: Floats) -> Floats:
    """What turns independent standard normal variables into errors with a covariance, which may be singular."""
    sizes = np.sqrt(np.diag(covariance))
    units = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    root = (vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0.0))) @ vectors.T
    return sizes[:, np.newaxis] * root


def _shared_units(rows: Sequence[Estimate], of_row: Ints) -> Floats:
    """For each two rows, the units that they share, over the geometric mean of their numbers of units."""
    from scipy.sparse import csr_array

    reached = [np.unique(of_row[row.heading.rows]) for row in rows]
    sizes = np.array([len(units) for units in reached])
    places = np.repeat(np.arange(len(rows)), sizes), np.concatenate(reached)
    holds = csr_array((np.repeat(sizes**-0.5, sizes), places))
    return (holds @ holds.T).toarray()


def _shared_replicates(rows: Sequence[Estimate], most_df: float) -> Floats:
    """The same share, as one number for all the rows, where replicate weights hide the units.

    Domains must share units if their degrees of freedom add up to more than there are. And only shared units leave
    noise in a correlation, whose square is then about 1/df.
    """
    count, df = len(rows), np.clip([row.figure.df for row in rows], 1.0, most_df)
    crowded = (df.sum() / most_df - 1) / (count - 1)
    noise = (correlations(rows) ** 2 * np.sqrt(np.outer(df, df)))[~np.eye(count, dtype=bool)].mean()
    shared = np.full((count, count), min(max(crowded, noise), 1.0))
    np.fill_diagonal(shared, 1.0)
    return shared


def variance_noise(rows: Sequence[Estimate], units: Units) -> Floats:
    """Half the covariances of the relative errors in the rows' estimated variances.

    The diagonal holds 1/df. So does every entry if all the domains reach all the units, while domains that share no
    unit, as strata do, have 0 between them. Imputations add noise of their own, which all the rows share.
    """
    if count := len(rows[0].imputations):
        share = np.array([row.heading.details["imputation_share"] for row in rows])
        within = variance_noise([row.imputations[0] for row in rows], units)
        return np.outer(1 - share, 1 - share) * within + np.outer(share, share) / (count - 1)
    df = np.array([fewest_df(row) for row in rows])
    if units.of_row is None:
        return _shared_replicates(rows, units.most_df) / np.sqrt(np.outer(df, df))
    return _shared_units(rows, units.of_row) / np.sqrt(np.outer(df, df))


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

    def _equivalent_count(self, chance: float) -> float:
        """The number of independent errors whose largest is as likely to pass the point that ours do with `chance`."""
        if not len(self._largest):
            return self.count
        chance = min(max(chance, 100 / DRAWS), 0.99)  # Further out the draws are too few, and the count changes slowly.
        each = 2 * NormalDist().cdf(-self._largest[round((1 - chance) * DRAWS)])
        return min(max(math.log1p(-chance) / math.log1p(-each), 1.0), self.count)

    def level_of_each(self, level: float) -> float:
        return level ** (1 / self._equivalent_count(1 - level))

    def adjusted(self, p_value: float) -> float:
        """The chance that any of the errors has a p-value as small as this."""
        if self.count == 1 or not 0 < p_value < 1:
            return p_value
        passing = len(self._largest) - self._largest.searchsorted(-NormalDist().inv_cdf(max(p_value / 2, 1e-300)))
        return -math.expm1(self._equivalent_count(passing / DRAWS) * math.log1p(-p_value))
