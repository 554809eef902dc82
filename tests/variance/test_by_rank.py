"""The law of the ranks against the literal algorithms, and the rule that says where it is used."""

import literal
import numpy as np
import pytest
from helpers import assert_same_distribution, at, made_up, sample_of
from scipy import special

import sppb
from sppb.engine import census, lookup
from sppb.support.jit import compiled
from sppb.variance import from_design
from sppb.variance.bootstrap import by_rank


@pytest.fixture
def allowed(monkeypatch):
    """For each smoothing of each sample or resample that the law was asked for, whether it was used."""
    answers, draw = [], by_rank.RankLaw._draw

    def spy(self, *args):
        drawn = draw(self, *args)
        answers.extend(drawn[2].ravel())
        return drawn

    monkeypatch.setattr(by_rank.RankLaw, "_draw", spy)
    monkeypatch.setattr(from_design.JointLaw, "of", lambda *given: None)  # It would serve the larger samples first.
    return answers


@pytest.mark.parametrize(
    ("design", "n", "fraction", "p", "h", "kernel"),
    [
        ("srswor", 100, 0.3, 0.5, 0.05, "gaussian"),
        ("poisson", 150, 0.2, 0.7, 0.3, "epanechnikov"),
        ("systematic-pps", 120, 0.2, 0.4, 0.1, "gaussian"),
    ],
)
def test_algorithm_1(design, n, fraction, p, h, kernel, allowed):
    compare(design, n, fraction, p, h, kernel, allowed, 4000)


def compare(design, n, fraction, p, h, kernel, allowed, theirs):
    case = made_up(design, n, fraction)
    ours = sppb.quantile(sample_of(design, *case), "y", p, bandwidth=h, kernel=kernel, n_resamples=100_000, rng=1)
    assert set(allowed) == {True}
    rng = np.random.default_rng(2)
    assert_same_distribution(ours.errors, literal.algorithm_1(*case, design, h, at(p), theirs, rng, kernel))


def second_level_mses(sample, grid, outer, monkeypatch, **options):
    seen, original = [], from_design.nested_summaries
    with monkeypatch.context() as patch:
        patch.setattr(from_design, "nested_summaries", lambda *args: seen.append(original(*args)) or seen[0])
        sppb.quantile(sample, "y", bandwidth=sppb.DoubleBootstrap(grid, 4), n_resamples=outer, workers=1, **options)
    return seen[0]


@pytest.mark.parametrize(("design", "outer"), [("poisson", 400)])
def test_second_level_mses(design, outer, allowed, monkeypatch):
    """The rule refuses the smallest bandwidth for some resamples, which the engine must then fill in."""
    case, grid = made_up(design, 90, 0.2), [0.015, 0.3, 2.0]
    ours = second_level_mses(sample_of(design, *case), grid, 2 * outer, monkeypatch, rng=1)
    assert 0.5 < np.mean(allowed) < 1
    _, theirs = literal.double_bootstrap(*case, design, grid, 0.5, outer, 4, np.random.default_rng(2))
    for k in range(len(grid)):
        assert_same_distribution(np.sqrt(ours[k]), np.sqrt(theirs[:, k]))


@pytest.mark.parametrize("options", [{"preserve_variance": True}, {"transform": True}], ids=str)
def test_second_level_with_refinements(options, allowed, monkeypatch):
    sample, grid = sample_of("srswor", *made_up("srswor", 100, 0.25)), [0.0, 0.2, 4.0]
    exact = second_level_mses(sample, grid, 500, monkeypatch, rng=2, exact=True, **options)
    assert not allowed
    ours = second_level_mses(sample, grid, 500, monkeypatch, rng=1, **options)
    assert np.mean(allowed) > 0.9
    for k in range(len(grid)):
        assert_same_distribution(np.sqrt(ours[k]), np.sqrt(exact[k]))


@pytest.mark.parametrize("bandwidth", [0.2, sppb.DoubleBootstrap([0.01, 0.5], 3)], ids=["fixed", "double"])
def test_threads_change_nothing(bandwidth, allowed):
    sample, size = sample_of("poisson", *made_up("poisson", 150, 0.2)), 50_000 if bandwidth == 0.2 else 150
    one, three = (sppb.quantile(sample, "y", bandwidth=bandwidth, n_resamples=size, rng=1, workers=k) for k in (1, 3))
    assert any(allowed)
    np.testing.assert_array_equal(one.errors, three.errors)
    np.testing.assert_equal(dict(one.diagnostics), dict(three.diagnostics))


REGULAR = {"design": "srswor", "n": 120, "fraction": 0.1, "strata": 1, "shape": "skewed", "p": 0.5, "bandwidth": 0.1}


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"exact": True},
        {"small_sample": True},
        {"target": "variance"},
        {"p": [0.4, 0.5]},
        {"p": 0.9},
        {"n": 36},
        {"fraction": 0.6},
        {"strata": 2},
        {"shape": "gap"},
        {"bandwidth": 0.0},
        {"bandwidth": 1e-310},
        {"design": "pareto"},
        {"where": "y > 0.5"},
    ],
    ids=str,
)
def test_the_rule(change, allowed):
    options = REGULAR | change
    design, *described = (options.pop(key) for key in ("design", "n", "fraction", "strata", "shape"))
    sppb.quantile(sample_of(design, *made_up(design, *described)), "y", n_resamples=100, rng=1, **options)
    assert any(allowed) == (not change)


def test_equal_weights_under_a_random_size_are_refused(allowed):
    """Their total lies on a lattice, which a smooth law would miss."""
    sppb.quantile(sample_of("poisson", *made_up("srswor", 120, 0.1)), "y", bandwidth=0.1, rng=1)
    assert not allowed


def test_expected_totals_equal_the_sum_over_units():
    @compiled
    def totals(places, weights, point, taps):
        running = np.empty((census.POWERS, 200))
        census.bin_totals(places, weights, running)
        return census.expected_totals(running, point, taps)[0]

    rng, points = np.random.default_rng(1), np.linspace(-7, 7, 2049)
    places, weights = rng.normal(100, 60, 400), rng.uniform(1, 9, 400)
    taps = census.make_taps(points, special.ndtr(points), 4, 1e-5)
    for point in (30, 100, 161):
        chances = special.ndtr((point - places) / 4)
        # Binning moves a unit's chance by about 0.001 either way, and some twenty units are near enough to count.
        for k, total in enumerate(totals(places, weights, point, taps)):
            assert total == pytest.approx(weights**k @ chances, abs=0.005 * weights.max() ** k)


def test_a_table_equals_interpolation():
    @compiled
    def look_up(table, point):
        return lookup.look_up(table, lookup.fill_guide(table), point)

    rng = np.random.default_rng(1)
    knots, values = rng.lognormal(0, 3, (2, 30)).cumsum(axis=1)
    for point in [*knots, *rng.uniform(-9, knots[-1] + 9, 200)]:
        found = look_up(lookup.Table(knots, values, np.empty(60, np.int64)), point)
        assert found == pytest.approx(np.interp(point, knots, values))
