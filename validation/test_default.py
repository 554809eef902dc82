"""The default in repeated samples, on more populations and more samples than the tests can afford."""

import pytest
from helpers import Z
from repeated import assert_covers, assert_steadier, assert_unbiased, in_pairs, simple
from scipy import stats

SAMPLES = 1000


def shown(found):
    """Print the figures of docs/validation.md, which `-rP` shows."""
    ratio, missed = 100 * found.mse / found.true_squares.mean(axis=1, keepdims=True), 100 * found.missed
    for k in range(len(ratio)):
        print(f"bias {ratio[k].mean() - 100:+.1f}% ({stats.sem(ratio[k]):.1f}), misses {missed[k].mean():.1f}%")
    return found


@pytest.mark.parametrize("name", ["normal", "skewed", "left-skewed and negative", "heavy-tailed"])
def test_regular_populations(name):
    found = shown(simple(name, [0.5, 0.75], SAMPLES))
    assert_unbiased(found, or_high=0.15 * (name == "heavy-tailed"))
    assert_steadier(found)
    assert_covers(found)


@pytest.mark.parametrize(("name", "levels"), [("rounded", [0.4, 0.6]), ("spiked", [0.3, 0.6])])
def test_heaped_values(name, levels):
    assert_covers(shown(simple(name, levels, SAMPLES)), or_more=True)


def test_just_past_a_spike():
    """The spike ends at p = 0.38. At 0.4 the interval misses 7.7% of the time, and must not miss more."""
    rates = shown(simple("spiked", [0.4, 0.45], SAMPLES)).missed.mean(axis=1)
    assert rates.max() < 0.077 + Z * (0.077 * 0.923 / SAMPLES) ** 0.5


def test_strata_of_two_units():
    found = shown(in_pairs("left-skewed and negative", [0.5, 0.75], SAMPLES))
    assert_unbiased(found)
    assert_covers(found)
