"""What must hold on any input."""

import literal
import numpy as np
import pytest
from helpers import BETWEEN_GROUPS, INDICATORS
from hypothesis import example, given
from hypothesis import strategies as st

import sppb

SELECTORS = st.sampled_from(["auto", "none", "plugin"])
LEVELS = st.floats(0.001, 0.999)
MODEST = st.integers(-50, 50).map(float) | st.floats(-1000, 1000).map(lambda value: round(value, 3))
ANY = st.floats(allow_nan=False, allow_infinity=False) | MODEST


@st.composite
def tables(draw, values=MODEST, weights=st.floats(1.5, 500)):  # noqa: B008
    rows = draw(st.lists(st.tuples(values, weights), min_size=4, max_size=40))
    y, w = np.array(rows).T
    return {"y": y, "w": w, "s": np.arange(len(y)) % 2, "c": np.arange(len(y)) % 6, "d": np.arange(len(y)) % 3}


DESIGNS = st.sampled_from(
    [
        {},
        {"design": "poisson"},
        {"strata": "s"},
        {"clusters": "c"},
        {"clusters": "c", "strata": "s"},
        {"population_size": np.inf},
    ]
)


def analyse(table, design, p, **options):
    return sppb.quantile(sppb.Sample(table, weights="w", **design), "y", p, **{"n_resamples": 30, "rng": 1, **options})


@given(tables(), DESIGNS, LEVELS, SELECTORS, st.randoms())
def test_row_order(table, design, p, bandwidth, random):
    order = random.sample(range(len(table["y"])), len(table["y"]))
    shuffled = {name: column[order] for name, column in table.items()}
    first, second = (analyse(t, design, p, bandwidth=bandwidth) for t in (table, shuffled))
    assert first.estimate == second.estimate
    assert first.standard_error == pytest.approx(second.standard_error, rel=1e-6, abs=1e-9)


@example({"y": np.array([0.0, 0, 0, 1]), "w": np.array([2.0, 2, 2, 151])}, {}, 0.875, "plugin", 1e-200)
@given(tables(), DESIGNS, LEVELS, SELECTORS, st.sampled_from([1e-200, 1e-3, 12.0, 1e200]))
def test_units(table, design, p, bandwidth, factor):
    first, second = (analyse(table | {"y": table["y"] * k}, design, p, bandwidth=bandwidth) for k in (1, factor))
    if bandwidth == "plugin":
        assert second.bandwidth / factor == pytest.approx(first.bandwidth, rel=1e-5, abs=1e-7, nan_ok=True)
        # Its noise is in the values' units. Splitting draws until a bracket runs out of bits, so only a factor that
        # keeps the bits keeps the draws.
        factor = 2.0 ** round(np.log2(factor))
        second = analyse(table | {"y": table["y"] * factor}, design, p, bandwidth=bandwidth)
    for name in ("estimate", "standard_error", "low", "high"):
        assert getattr(second, name) / factor == pytest.approx(getattr(first, name), rel=1e-5, abs=1e-7)


@given(tables(weights=st.integers(2, 9)), st.integers(1, 19), st.sampled_from([1.1, 2.2, 1e9]))
def test_scale_of_the_weights(table, twentieths, factor):
    result = analyse(table | {"w": table["w"] * factor}, {}, twentieths / 20)
    assert result.estimate == pytest.approx(literal.quantile(table["y"], table["w"], twentieths / 20))


@given(tables(), DESIGNS, st.lists(LEVELS, min_size=2, max_size=5))
def test_quantiles_rise_with_p(table, design, levels):
    assert (np.diff(analyse(table, design, sorted(levels)).estimate) >= 0).all()


@given(
    tables(ANY, st.floats(1, 1e12) | st.floats(1, 9)),
    DESIGNS,
    st.floats(0, 1, exclude_min=True, exclude_max=True),
    SELECTORS | st.just(sppb.DoubleBootstrap(n_inner=2)),
    st.sampled_from([{}, {"by": "d"}, {"target": "variance"}, {"transform": True, "preserve_variance": True}]),
)
def test_any_finite_input_gets_an_answer_or_a_reason(table, design, p, bandwidth, options):
    try:
        result = analyse(table, design, [p], bandwidth=bandwidth, n_resamples=8, **options)
    except sppb.InputError:
        return
    for row in result.to_dicts():
        if not row["reason"]:
            assert table["y"].min() <= row["estimate"] <= table["y"].max()
            assert row["standard_error"] > 0 or row["warning"] or (table["w"] < 1 + 1e-6).any()
    assert "estimate" in repr(result)


def test_a_second_level_whose_earlier_noise_underflows_gets_an_answer():
    table = {"y": np.array([0.0, 0.0, 0.0, 1.0]), "w": np.ones(4)}
    options = {"bandwidth": sppb.DoubleBootstrap(n_inner=2), "transform": True, "preserve_variance": True}
    assert analyse(table, {}, 3.7e-227, n_resamples=8, **options).estimate == 0


@given(tables(ANY), DESIGNS, st.sampled_from(INDICATORS), st.sampled_from([None, "d"]))
def test_any_indicator_gets_an_answer_or_a_reason(table, design, name, by):
    sample, between = sppb.Sample(table, weights="w", **design), "s == 0" if name in BETWEEN_GROUPS else None
    result = sppb.indicator(sample, "y", name, by=by, between=between, n_resamples=8, rng=1)
    assert all(
        row["reason"] or row["warning"] or row["standard_error"] > 0 or row["high"] > row["low"]
        for row in result.to_dicts()
    )
