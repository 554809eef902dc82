"""Samples to test on, and comparisons whose tolerance comes from their Monte Carlo error."""

import csv
import subprocess
import sys
from pathlib import Path

import literal
import numpy as np
from scipy import stats

import sppb
from sppb.indicators import sppb_indicators

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
SCHOOLS = ROOT / "examples" / "schools.csv"
HOUSEHOLDS = ROOT / "examples" / "households.csv"

# Each statistical comparison raises a false alarm with this chance, and the suite makes some hundreds of them.
FALSE_ALARM = 1e-5
Z = stats.norm.isf(FALSE_ALARM / 2)


def read_csv(name):
    """A table of tests/data as a mapping, with numbers where a whole column is numeric."""
    with (DATA / name).open() as file:
        rows = list(csv.DictReader(file))
    table = {}
    for key in rows[0]:
        try:
            table[key] = np.array([float(row[key] or "nan") for row in rows])
        except ValueError:
            table[key] = np.array([row[key] for row in rows])
    return table


def schools(**options):
    return sppb.Sample(read_csv(SCHOOLS), strata="stype", population_size="fpc", **options)


def households(**columns):
    """Six regions as strata, with villages as clusters. The Islands have 24 rows. `columns` replace or add some."""
    return sppb.Sample(read_csv(HOUSEHOLDS) | columns, weights="weight", strata="region", clusters="village")


def process(*arguments, **options):
    """Run the command in a process of its own."""
    command = [sys.executable, "-m", "sppb", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, timeout=300, **{"text": True, **options})


def made_up(design, n, fraction, strata=1, shape="skewed", seed=0):
    """Study values, inclusion probabilities and strata. At large fractions, unequal designs get certainty units."""
    rng = np.random.default_rng(seed)
    stratum = np.arange(n) % strata
    size = rng.lognormal(0, 0.6, n)
    y = size * rng.lognormal(0, 0.5, n) + 0.4 * stratum
    if shape == "tied":
        y = np.round(2 * y) / 2
    if shape == "gap":
        y += 8 * (y > np.median(y))
    if design == "srswor":
        counts = np.bincount(stratum)
        return y, (counts / np.floor(counts / fraction * (1 + 0.3 * np.arange(strata)) + 0.6))[stratum], stratum
    return y, np.minimum(fraction * size, 1.0), stratum


def sample_of(design, y, pi, stratum, **options):
    return sppb.Sample({"y": y, "pi": pi, "s": stratum}, design=design, pi="pi", strata="s", **options)


def at(p):
    return lambda values, weights: literal.quantile(values, weights, p)


def mean(values, weights):
    return values @ weights / weights.sum()


def assert_same_mean(ours, theirs):
    """Two sets of independent draws have the same expectation. `theirs` may be the exact value."""
    error = np.sqrt(np.var(ours) / np.size(ours) + np.var(theirs) / np.size(theirs))
    assert abs(np.mean(ours) - np.mean(theirs)) <= Z * error + 1e-12, (np.mean(ours), np.mean(theirs), error)


def assert_same_distribution(ours, theirs):
    assert_same_mean(ours, theirs)
    assert_same_mean(ours**2, theirs**2)
    # Rounding puts atoms that differ only in their last bits together.
    assert stats.ks_2samp(np.round(ours, 9), np.round(theirs, 9), method="asymp").pvalue > FALSE_ALARM


def staged_rows(depth, clusters=6):
    """Two strata, with most units drawn at every stage but the last. That one holds most of the variance."""
    rng = np.random.default_rng(depth)
    rows = [{"s": s, "y": 0.0} for s in (0, 1)]
    for k in range(depth):
        last, parents, rows = k == depth - 1, rows, []
        for parent in parents:
            n = int(rng.integers(3, 5)) if k else clusters
            size = n + (int(rng.integers(4, 7)) if last else 1)
            drawn = {f"N{k}": size, f"p{k}": n / size}
            values = parent["y"] + rng.normal(0, 1 if last else 0.1, n)
            rows += [parent | drawn | {f"u{k}": u, "y": y} for u, y in enumerate(values)]
    return rows


INDICATORS = [one.name for one in sppb_indicators()]
BETWEEN_GROUPS = [one.name for one in sppb_indicators() if one.compares_groups]
