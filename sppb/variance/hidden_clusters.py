"""The domains whose variance replicate weights cannot show: those that lack them, and those inside one cluster."""

from collections.abc import Sequence

import numpy as np

from sppb.samples.domains import INSIDE_ONE_CLUSTER, Domain
from sppb.samples.replicate_weights.description import Supplied
from sppb.support.arrays import Floats, Ints, offsets

PROBED_ROWS = 16
# Rows of one cluster share their factors, but for rounding and for the agency's adjustments. Those may make this
# share of the factors' variance.
WITHIN_A_CLUSTER = 0.05
# Rows whose replicates are all 0 may hold this share of a domain's weight, since a bootstrap can miss a row by chance.
MOST_UNREPLICATED = 0.05


def _lacks_replicates(supplied: Supplied, domain: Domain) -> str | None:
    if supplied.blank is None and supplied.all_zero is None:
        return None
    rows = domain.table_rows[domain.rows]
    if blanks := supplied.blanks_in(rows):
        return blanks
    if supplied.all_zero is not None:
        if (share := domain.weights[supplied.all_zero[rows]].sum() / domain.size) > MOST_UNREPLICATED:
            return f"{share:.0%} of the domain has no replicate weights: all of them are 0 there"
    return None


def _share_between_rows(supplied: Supplied, replicates: Floats, main: Floats) -> float:
    """The share of the variance of some rows' factors that they do not have in common.

    A factor is a replicate weight over the main one. The share is about 1 − Σ s², if the rows lie in clusters that
    hold the shares s of their weight. Where no replicate changes their weight, it is 1.
    """
    totals, shares = replicates.sum(axis=1), main / main.sum()
    if not (size := totals.mean()) > 0:
        return 1.0
    factors, in_common = replicates / (size * shares), totals / size
    between = supplied.factors @ (factors - in_common[:, np.newaxis]) ** 2 @ shares
    common = supplied.factors @ (in_common - 1) ** 2
    return float(between / (between + common)) if common > 1e-6 else 1.0


def _inside_one_cluster(supplied: Supplied, domains: Sequence[Domain]) -> list[Domain]:
    """A few rows of each domain nearly always show that it is not, and those are read for all the domains at once."""

    def judged(some: Sequence[Domain], steps: list[int], most: float) -> list[Domain]:
        if not some:
            return []
        rows: list[Ints] = [one.table_rows[one.rows[::step]] for one, step in zip(some, steps, strict=True)]
        matrix, start = supplied.matrix(np.concatenate(rows)), offsets(list(map(len, rows)))
        return [
            one
            for k, one in enumerate(some)
            if _share_between_rows(supplied, matrix[:, start[k] : start[k + 1]], one.weights[:: steps[k]]) < most
        ]

    suspects = judged(domains, [len(one.rows) // PROBED_ROWS + 1 for one in domains], 0.4)
    return [one for one in suspects if judged([one], [1], WITHIN_A_CLUSTER)]


def reasons_for_no_variance(supplied: Supplied, domains: Sequence[Domain]) -> dict[Domain, str]:
    """Those of some domains that can have no standard error, each with the reason."""
    lacking = {domain: reason for domain in domains if (reason := _lacks_replicates(supplied, domain))}
    inside = _inside_one_cluster(supplied, [domain for domain in domains if domain not in lacking])
    return lacking | dict.fromkeys(inside, f"{INSIDE_ONE_CLUSTER}, or nearly, as its replicate weights show")
