import itertools

import numba
import numpy as np
import pytest
import sppb_unequal
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from sppb_unequal import rejective

import sppb
import sppb.testing

DESIGNS = {design.name: design for design in sppb_unequal.sppb_designs()}
SMALL = [[0.1, 0.9, 0.4, 0.6, 0.25, 0.75], [0.07, 0.17, 0.41, 0.61, 0.83, 0.91], [0.2, 0.8], [0.02, 0.08, 0.95, 0.95]]
DRAWS = 100_000


def all_samples(pi):
    """A row of flags for each sample of the right size."""
    return np.array([flags for flags in itertools.product([0, 1], repeat=len(pi)) if sum(flags) == round(sum(pi))])


def sampford(pi, samples):
    chances = (samples @ (1 - pi)) * np.prod((pi / (1 - pi)) ** samples, axis=1)
    return chances / chances.sum()


def maximum_entropy(pi, samples):
    def chances(logs):
        raw = np.exp(samples @ np.append(logs, 0))
        return raw / raw.sum()

    return chances(optimize.fsolve(lambda logs: (chances(logs) @ samples - pi)[:-1], np.zeros(len(pi) - 1)))


def brewer(pi, samples):
    def chance(order):
        result, free = 1.0, np.ones(len(pi), bool)
        for k, unit in enumerate(order):
            mass = pi[free].sum()
            weights = free * pi * (mass - pi) / (mass - (len(order) - k) * pi)
            result, free[unit] = result * weights[unit] / weights.sum(), False
        return result

    return np.array([sum(map(chance, itertools.permutations(np.flatnonzero(flags)))) for flags in samples])


def tille(pi, samples):
    def at_size(k):
        return np.minimum(1, pi * optimize.brentq(lambda c: np.minimum(1, c * pi).sum() - k + 1e-12, 0, 1e4))

    risks = [1 - at_size(k) / at_size(k + 1) for k in range(len(pi) - 1, round(pi.sum()) - 1, -1)]
    orders = [itertools.permutations(np.flatnonzero(flags == 0)) for flags in samples]
    return np.array(
        [sum(np.prod([r[u] for r, u in zip(risks, order, strict=True)]) for order in each) for each in orders]
    )


EXACT = {"sampford": sampford, "conditional-poisson": maximum_entropy, "brewer": brewer, "tille": tille}


GENERATOR = numba.typeof(np.random.default_rng(0))
DRAW = numba.types.FunctionType(numba.int64[::1](numba.float64[::1], GENERATOR))


@numba.njit((DRAW, numba.float64[::1], GENERATOR, numba.int64[::1]))
def tally(draw, pi, rng, seen):
    """Count each sample under the number that has a bit for each of its units."""
    for _ in range(DRAWS):
        number = 0
        for unit in draw(pi, rng):
            number |= 1 << unit
        seen[number] += 1


def fit(name, law, pi):
    """The chi-square p-value of a design's samples against a law."""
    samples, seen = all_samples(pi), np.zeros(2 ** len(pi), np.int64)
    tally(DESIGNS[name].draw, pi, np.random.default_rng(1), seen)
    counts = seen[samples @ 2 ** np.arange(len(pi))]
    expected = DRAWS * law(pi, samples)
    possible = expected > 1e-3
    assert counts[possible].sum() == DRAWS
    return stats.chi2.sf((((counts - expected)[possible]) ** 2 / expected[possible]).sum(), possible.sum() - 1)


@pytest.mark.parametrize("name", DESIGNS)
def test_conforms(name, monkeypatch):
    monkeypatch.setattr("sppb.testing.designs.DRAWS", 2000)  # `sppb plugins --check` makes ten times as many.
    sppb.testing.check_design(name)


# Conditional Poisson sampling is slow to draw, so sppb's `make validate` has its other cases.
@pytest.mark.parametrize(
    ("name", "pi"), [(name, pi) for name in EXACT for pi in (SMALL[3:] if name == "conditional-poisson" else SMALL)]
)
def test_each_sample_has_its_exact_probability(name, pi):
    assert fit(name, EXACT[name], np.array(pi)) > 1e-5


@pytest.mark.parametrize("name", ["sampford", "conditional-poisson"])
def test_counts_of_copies_have_their_exact_probabilities(name):
    pi, copies, rng = np.array([0.05, 0.3, 0.6, 0.2]), np.array([2, 3, 3, 1]), np.random.default_rng(1)
    listed = np.repeat(pi, copies)
    samples, code = all_samples(listed), 4 ** np.arange(4)
    expected = 20_000 * np.bincount(samples @ np.repeat(code, copies), EXACT[name](listed, samples), 256)
    seen = np.bincount([DESIGNS[name].draw_counts(pi, copies, rng) @ code for _ in range(20_000)], minlength=256)
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-5


@pytest.mark.parametrize("name", ["sampford", "conditional-poisson"])
@pytest.mark.parametrize("scale", [1, 10**10])
def test_large_samples_keep_the_inclusion_probabilities(name, scale):
    size, copies = np.tile([0.2, 1, 3, 9], 25), np.tile([60, 14, 5, 9], 25) * scale
    pi, rng = 200 * size / (size @ copies), np.random.default_rng(1)
    counts = (
        np.array([DESIGNS[name].draw_counts(pi, copies, rng) for _ in range(10_000)]).reshape(-1, 25, 4).sum(axis=1)
    )
    assert (counts.sum(axis=1) == 200).all()
    assert (abs(counts.mean(axis=0) - 25 * (pi * copies)[:4]) < 4.5 * counts.std(axis=0) / 100).all()


def test_copies_that_are_nearly_certain():
    pi, copies, rng = np.array([1 - 1e-6, 0.25 + 1.75e-6]), np.array([7, 4]), np.random.default_rng(1)
    assert all(rejective.sampford_counts(pi, copies, rng).tolist() == [7, 1] for _ in range(100))


def test_enumeration_tells_the_two_closest_designs_apart():
    assert fit("sampford", maximum_entropy, np.array(SMALL[3])) < 1e-5


@pytest.mark.parametrize(
    ("units", "most", "size"), [(4, 1, 2), (12, 3, 5), (60, 1, 30), (300, 4, 200), (220, 1, 100), (400, 9, 60)]
)
def test_working_probabilities_against_convolution(units, most, size):
    rng = np.random.default_rng(units)
    copies, pi = rng.integers(1, most + 1, units), rng.uniform(0.4, 1, units)
    pi *= size / (pi @ copies)
    p = rejective.working_probabilities(pi, copies, size)
    for i in range(0, units, max(units // 4, 1)):
        others = np.ones(1)
        for chance in np.repeat(p, copies - (np.arange(units) == i)):
            others = np.convolve(others, [1 - chance, chance])
        inside, outside = p[i] * others[size - 1], (1 - p[i]) * others[size]
        assert inside / (inside + outside) == pytest.approx(pi[i], rel=2e-6)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.sampled_from([0, 1, 0.5, 1e-12, 1e-8, 1 - 1e-8, 1 - 1e-12]) | st.floats(0, 1), min_size=1, max_size=12)
)
def test_any_probabilities_give_the_right_size(chances):
    pi = np.array([*chances, -sum(chances) % 1], np.float64)
    for design in DESIGNS.values():
        drawn = design.draw(pi, np.random.default_rng(0))
        assert len(set(drawn.tolist())) == len(drawn) == round(pi.sum())


def test_pareto_is_nearly_exact_in_samples_of_real_size():
    pi, rng = np.tile([0.05, 0.15, 0.8], 50), np.random.default_rng(1)
    times = np.bincount(np.concatenate([DESIGNS["pareto"].draw(pi, rng) for _ in range(20_000)]) % 3)
    assert times / (50 * 20_000) == pytest.approx(pi[:3], abs=0.002 + 4.5 * np.sqrt(0.16 / 1e6))


@pytest.mark.parametrize("name", ["sampford", "conditional-poisson", "brewer"])
def test_twenty_million_units(name):
    rng = np.random.default_rng(0)
    data = {"y": rng.lognormal(0, 1, 500), "w": rng.uniform(20_000, 60_000, 500)}
    ours, built_in = (
        sppb.quantile(sppb.Sample(data, weights="w", design=d), "y", rng=1) for d in (name, "systematic-pps")
    )
    # All have high entropy. Each MSE has a relative Monte Carlo error of √(2/1000).
    assert ours.mse == pytest.approx(built_in.mse, rel=4.5 * np.sqrt(4 / 1000))
