"""A result is a table: its work is done by columns, and a part of it is as good as the whole."""

import pickle
import sys
import warnings

import numpy as np
import pytest

import sppb
from sppb.estimands.headings import Headings
from sppb.inference.figures import Figures
from sppb.inference.pooling import pool_tables
from sppb.inference.proportions import with_intervals_of_proportions
from sppb.inference.summarising import with_intervals
from sppb.results.flags import withheld
from sppb.results.reliability import check_reliability, flags_of
from sppb.results.result import warn_of
from sppb.support.columns import objects, text_where
from sppb.support.critical_values import student
from sppb.variance.errors import Errors


def sample(size=400, seed=0):
    rng = np.random.default_rng(seed)
    table = {"y": rng.lognormal(size=size), "w": rng.uniform(1, 3, size), "g": np.arange(size) % 4}
    return sppb.Sample(table | {"kind": np.where(rng.random(size) < 0.2 + 0.1 * seed, "a", "b")}, weights="w")


def proportions(size, seed, order=slice(None)):
    """A table of made-up proportions, in domains of 20 and of 80 rows."""
    rng, domains = np.random.default_rng(seed), np.arange(size)
    headings = Headings.of(
        size,
        variable="y",
        labels={"g": objects(domains.tolist())},
        statistic="proportion",
        details={},
        n=20 + 60 * (domains % 2),
        is_proportion=True,
    )
    errors, warning = Errors.of(rng.normal(0, 0.03, (size, 20))), text_where(domains % 3 == 0, "a doubt")
    figures = Figures.of(size, estimate=rng.uniform(0.4, 0.5, size), errors=errors, df=19.0, warning=warning)
    return with_intervals(headings, figures, 0.95).take(domains[order])


def calls_up_to_the_data_frame(size):
    result, count = sppb.quantile(sample(), "y", 0.5), 0
    rules, tables = (check_reliability("nchs-proportions", True),), [proportions(size, seed) for seed in range(3)]

    def counting(frame, event, argument):
        nonlocal count
        count += event in ("call", "c_call")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sys.setprofile(counting)
        try:
            rows = with_intervals_of_proportions(pool_tables(tables, 0.95), 0.95)
            flags = flags_of(rows, rules)
            warn_of(rows := withheld(rows, flags))
            frame = result._plain(_rows=rows, _flags=flags, _single=False).to_polars()
        finally:
            sys.setprofile(None)
    assert frame["estimate"].is_nan().sum() >= size // 2
    assert frame["warning"].null_count() < size
    return count


def test_pooling_flags_and_warnings_take_no_more_calls_for_more_rows():
    calls_up_to_the_data_frame(30)  # The first run imports.
    assert calls_up_to_the_data_frame(3000) < 1.2 * calls_up_to_the_data_frame(30)


def test_imputations_are_pooled_by_their_labels_and_not_by_their_order():
    straight = pool_tables([proportions(6, 0), proportions(6, 1)], 0.95)
    turned = pool_tables([proportions(6, 0), proportions(6, 1, slice(None, 0, -1))], 0.95)
    assert "every imputation" in turned.figures.reason[0]
    assert turned.figures.low[1:] == pytest.approx(straight.figures.low[1:])


@pytest.mark.parametrize("options", [{}, {"bandwidth": "none", "n_resamples": 200}])
def test_one_pair_has_the_errors_that_it_has_among_all(options):
    result = sppb.quantile(sample(), "y", 0.5, by="g", rng=1, **options)
    pairs = result.pairwise()
    assert pairs[4].errors == pytest.approx(pairs.errors[4])
    assert pairs[4].errors == pytest.approx(result.difference(1, 3).errors)


def test_a_pickle_still_makes_ratios_replicate_by_replicate():
    result = sppb.quantile(sample(), "y", [0.1, 0.9], bandwidth="none", n_resamples=200, rng=1)
    assert pickle.loads(pickle.dumps(result)).ratio(0.9, 0.1).low == pytest.approx(result.ratio(0.9, 0.1).low, 1e-12)


def test_the_degrees_of_freedom_of_a_change_in_percent_are_those_of_the_side_towards_zero():
    later, earlier = sppb.proportion(sample(400, 2), "kind"), sppb.proportion(sample(40, 0), "kind")
    found = sppb.change(later, earlier, percent=True)
    for k, rises in enumerate(found.estimate > 0):
        a, b = later[k], earlier[k]
        arms = [a.estimate - a.low, b.high - b.estimate] if rises else [a.high - a.estimate, b.estimate - b.low]
        critical = [student(one._rows.figures.interval_df[0], 0.95) for one in (a, b)]
        variances = (np.array(arms) / critical * [1, a.estimate / b.estimate]) ** 2
        df = [one._rows.figures.fewest_df[0] for one in (a, b)]
        assert found.df[k] == pytest.approx(variances.sum() ** 2 / (variances**2 / df).sum())
