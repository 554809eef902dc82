"""Samples of three stages and more, against the textbook variance."""

from itertools import pairwise

import numpy as np
import oracle
import pytest
from helpers import assert_same_mean, mean, staged_rows
from scipy import stats

import sppb
from sppb.samples.sample import survey_of


def sample_of(rows, depth, described=None, **options):
    options = {"population_size": [f"N{k}" for k in range(described or depth)]} | options
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return sppb.Sample(table, strata="s", clusters=[f"u{k}" for k in range(depth)], **options)


def textbook(rows, depth, score):
    """The total of a score, and its variance."""
    stages = [(f"u{k}", f"N{k}") for k in range(depth)]
    return np.sum([oracle.multistage_total([r for r in rows if r["s"] == s], score, stages) for s in (0, 1)], axis=0)


def variance_of_mean(rows, depth, inside=lambda row: True):
    total, size = (textbook(rows, depth, score)[0] for score in (lambda row: row["y"] * inside(row), inside))
    return textbook(rows, depth, lambda row: inside(row) * (row["y"] - total / size) / size)[1]


@pytest.mark.parametrize("depth", [3, 4])
@pytest.mark.parametrize("where", [None, "y > 0"])
def test_resamples_give_a_mean_its_textbook_variance(depth, where):
    rows = staged_rows(depth)
    result = sppb.bootstrap(sample_of(rows, depth), "y", mean, where=where, bandwidth="none", n_resamples=4000, rng=1)
    assert_same_mean(result.errors**2, variance_of_mean(rows, depth, lambda row: not where or row["y"] > 0))


@pytest.mark.parametrize("depth", [3, 4])
@pytest.mark.parametrize("where", [None, "y > 0"])
def test_the_default_gives_a_mean_its_textbook_variance(depth, where):
    rows = staged_rows(depth)
    result = sppb.indicator(sample_of(rows, depth), "y", "mean", where=where, rng=1)
    assert result.mse == pytest.approx(variance_of_mean(rows, depth, lambda row: not where or row["y"] > 0))


@pytest.mark.parametrize("depth", [3, 4])
def test_woodruffs_interval_has_the_textbook_variance(depth):
    rows = staged_rows(depth)
    result = sppb.quantile(sample := sample_of(rows, depth), "y", 0.5, bandwidth="woodruff-r", rule="math")
    # Woodruff's interval inverts one for the share below the median.
    shares = [row | {"y": float(row["y"] <= result.estimate)} for row in rows]
    pairs = list(zip((row["y"] for row in rows), sample.weights, strict=True))
    centre = float(oracle.share(pairs, lambda value: value <= result.estimate))
    reach = stats.t.isf(0.025, 10) * np.sqrt(variance_of_mean(shares, depth))
    assert [result.low, result.high] == [oracle.quantile(pairs, centre + side * reach, "math") for side in (-1, 1)]
    assert f"in {['three', 'four'][depth - 3]} stages" in str(sample)


def test_each_way_to_describe_the_stages_gives_one_result():
    rows = staged_rows(3)
    by_sizes = sample_of(rows, 3)
    rows = [row | {"w": weight} for row, weight in zip(rows, by_sizes.weights, strict=True)]
    inferred = sample_of(rows, 3, 2, weights="w")
    assert "stage 3 inferred" in str(inferred)
    others = [inferred, sample_of(rows[::-1], 3), sample_of(rows, 3, population_size=None, pi=["p0", "p1", "p2"])]
    errors = [sppb.quantile(sample, "y", 0.5, rng=1).standard_error for sample in (by_sizes, *others)]
    assert errors[1:] == pytest.approx([errors[0]] * 3)


def test_a_resample_is_a_sample_of_as_many_stages():
    stages = survey_of(sample_of(staged_rows(3), 3)).stages
    counts = np.arange(len(stages.first.pi), dtype=np.int32) % 3
    again, rows = stages.resampled(counts[np.newaxis], 1 / stages.first.pi[np.newaxis])
    assert again.weights == pytest.approx(stages.weights[rows])
    for (_, cluster, _), (units, unit, _) in pairwise(again.levels()):
        assert ((units.start[cluster] <= unit) & (unit < units.start[cluster + 1])).all()


def test_gaps_in_the_stages_are_pointed_out():
    rows = staged_rows(3)
    with pytest.raises(sppb.InputError, match="Stage 3 is described, but stage 2 is not"):
        sample_of(rows, 3, population_size=["N0", None, "N2"])
    with pytest.raises(sppb.InputError, match="one entry for each stage"):
        sample_of(rows, 2, 3)
    lone = sample_of([row for row in rows if row["u2"] == 0], 3)
    assert "no variance at stage 3 from" in str(lone)
    with pytest.warns(sppb.UnreliableWarning, match="one sampled unit"):
        sppb.quantile(lone, "y", 0.5, rng=1)
