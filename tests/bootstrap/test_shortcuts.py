"""The shortcuts against literal noise, and what a result says of them. validation/approximations.py has more cases."""

import tracemalloc

import numpy as np
import pytest
from approximations import LEVELS, clustered, ratios, simple, table_of, unequal, with_heavy_rows
from helpers import Z, assert_same_distribution, schools
from hypothesis import given
from hypothesis import strategies as st

import sppb
from sppb.bootstrap import sample as prepared
from sppb.bootstrap.literal.figures import Literal

SUMMED, NO_RESAMPLE = "summed effect on the weight", "No resample was drawn"
PROMISED = 0.05  # No MSE may be further from the exact one, beyond its Monte Carlo error.


def staged():
    return sppb.Sample(table_of(300) | {"row": np.arange(300)}, clusters=["c", "row"], population_size=[120, 15])


CASES = {
    "small domains": lambda: (clustered(300), {"method": "bootstrap", "by": "d"}),
    "heaps": lambda: (clustered(600, "heaps"), {"bandwidth": 0.05}),
    "a gap": lambda: (simple(301, 0.15, "gap"), {"bandwidth": 0.1}),
    "half of the population": lambda: (simple(6000, 0.5), {"bandwidth": "plugin"}),
    "unequal probabilities": lambda: (unequal(600, "systematic-pps", 4), {"method": "bootstrap"}),
    "heavy rows": lambda: (with_heavy_rows(1000), {"bandwidth": "plugin"}),
    "calibration": lambda: (clustered(999, calibrate_to={"d": {0: 600, 1: 690}}), {"bandwidth": 0.2, "weight_by": "w"}),
    "two stages": lambda: (staged(), {"bandwidth": "plugin"}),
    "Algorithm 2": lambda: (simple(300, 0.08), {"bandwidth": "plugin", "target": "variance"}),
}


@pytest.mark.parametrize("name", CASES)
def test_each_figure_and_difference_has_the_exact_mse(name):
    sample, options = CASES[name]()
    assert SUMMED in sppb.quantile(sample, "y", LEVELS, n_resamples=2, **options).methodology
    for ratio, error in ratios(sample, options, 8000):
        assert (abs(ratio - 1) <= PROMISED + Z * error).all(), (ratio, error)


@pytest.mark.parametrize("options", [{"bandwidth": "plugin"}, {"preserve_variance": True, "transform": True}], ids=str)
def test_the_second_level_has_the_exact_law(options):
    def second_level_mses(**more):
        def select_all(problems):
            candidates = [(problem, bandwidth) for problem in problems for bandwidth in (0.0, 0.05, 0.4)]
            seen.append(problems[0].resampler.nested(candidates, 6, lambda first, errors: (errors**2).mean(axis=1)))
            return [0.1] * len(problems)

        seen, selector = [], sppb.Selector("spy", float, select_all=select_all)
        sppb.quantile(simple(300, 0.2), "y", by="d", n_resamples=600, **options | more | {"bandwidth": selector})
        return np.sqrt(seen[0])

    for ours, exact in zip(second_level_mses(rng=1), second_level_mses(rng=2, exact=True), strict=True):
        assert_same_distribution(ours, exact)


def test_only_the_unsuited_figure_gets_literal_noise(monkeypatch):
    listed, usual = [], Literal.estimates
    monkeypatch.setattr(Literal, "estimates", lambda self, *given: listed.extend(self.places) or usual(self, *given))
    table = table_of(9000, "heaps") | {"d": np.arange(9000) < 150}
    result = sppb.quantile(
        sppb.Sample(table, clusters="c", weights="w"), "y", [0.5, 0.99], by="d", bandwidth=0.5, n_resamples=9
    )
    assert set(listed) == {3}
    assert "For 3 of the 4 figures" in result.methodology


def test_the_schools_are_resampled():
    result = sppb.quantile(schools(), "api00", method="bootstrap")
    assert "1,000 resamples" in repr(result)
    assert "law" not in result.methodology
    assert SUMMED in result.methodology
    assert "taken as normal" not in sppb.quantile(schools(), "api00", method="bootstrap", exact=True).methodology
    assert "taken as normal" not in sppb.quantile(schools(), "api00", bandwidth="none").methodology


@pytest.mark.parametrize(
    ("sample", "options", "words"),
    [
        (lambda: unequal(60, "systematic-pps", 30), {"bandwidth": "none"}, "Brewer's method"),
        (lambda: clustered(60), {"bandwidth": "none"}, "stood for sampling with replacement"),
        (staged, {"bandwidth": "none"}, "Chauvet"),
        (lambda: simple(300, 0.1), {"bandwidth": sppb.DoubleBootstrap([1, 2], 3)}, "In the selector's trials"),
        (
            lambda: sppb.Sample(table_of(60), population_size=900, design="ordered-systematic", design_columns="w"),
            {},
            "stood in for 'ordered-systematic'",
        ),
    ],
)
def test_the_methodology_names_each_stand_in(sample, options, words):
    assert words in sppb.quantile(sample(), "y", n_resamples=9, **options).methodology


def test_the_methodology_names_the_points_that_stand_for_copies():
    def methodology(**options):
        return sppb.bootstrap(simple(40, 0.01), "y", np.dot, bandwidth=0.1, n_resamples=4, **options).methodology

    assert "weighted points stood for the copies" in methodology()
    assert "stood for" not in methodology(exact=True)
    assert "Brewer" not in sppb.quantile(unequal(60, "systematic-pps", 30), "y", bandwidth=0, exact=True).methodology


@given(
    st.sampled_from(["clusters", "simple", "poisson", "staged"]),
    st.sampled_from([{"method": "bootstrap"}, {"bandwidth": "none"}, {"bandwidth": 0.2, "target": "variance"}]),
    st.sampled_from([None, "d"]),
    st.sampled_from([None, "w"]),
)
def test_one_seed_gives_one_answer_on_any_number_of_threads(design, options, by, weight_by):
    samples = {"clusters": clustered(90), "simple": simple(90, 0.3), "poisson": unequal(90, "poisson", 5)}
    sample, options = samples.get(design) or staged(), options | {"by": by, "weight_by": weight_by, "rng": 1}
    one, three = (sppb.quantile(sample, "y", [0.02, 0.5], n_resamples=600, workers=k, **options) for k in (1, 3))
    np.testing.assert_array_equal(one.errors, three.errors)


def test_threads_change_nothing_in_the_double_bootstrap():
    options = {"bandwidth": sppb.DoubleBootstrap([0.01, 0.5], 3), "n_resamples": 40, "rng": 1, "by": "d"}
    one, three = (sppb.quantile(unequal(150, "poisson", 5), "y", workers=k, **options) for k in (1, 3))
    np.testing.assert_array_equal(one.errors, three.errors)
    np.testing.assert_equal([dict(row.diagnostics) for row in one], [dict(row.diagnostics) for row in three])


@pytest.mark.parametrize("options", [{"bandwidth": "none"}, {"bandwidth": 0.2}, {"bandwidth": 0.2, "exact": True}])
def test_memory_does_not_grow_with_the_rows_times_the_resamples(options):
    def peak(resamples):
        tracemalloc.start()
        sppb.quantile(sample, "y", n_resamples=resamples, workers=1, rng=1, **options)
        bytes_held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return bytes_held

    sample, many = clustered(3000), 20 * prepared.BLOCK_REPLICATES
    peak(2)
    assert peak(many) - peak(prepared.BLOCK_REPLICATES) < 200 * many  # Each replicate's own figures, and no more.
