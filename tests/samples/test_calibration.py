"""Bounded calibration and known quantiles, against general-purpose solvers."""

import json

import numpy as np
import pytest
from helpers import SCHOOLS, read_csv, schools
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize, special

import sppb
from sppb import Quantiles
from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.literal.copies import copies_of
from sppb.samples.sample import survey_of

TYPES = {"E": 4421, "H": 755, "M": 1018}


def problem(seed, n, spread):
    """A table, totals that factors of some `spread` meet, and the same as a matrix and a vector."""
    rng = np.random.default_rng(seed)
    data = {"w": rng.uniform(2, 30, n), "a": np.arange(n) % 2, "b": np.arange(n) // 2 % 3, "x": rng.lognormal(0, 1, n)}
    x = np.column_stack([np.eye(2)[data["a"]], np.eye(3)[data["b"]], data["x"]])
    t = (data["w"] * np.exp(spread * x @ rng.normal(0, [1, 1, 1, 1, 1, 0.2]))) @ x
    return data, {"a": dict(enumerate(t[:2])), "b": dict(enumerate(t[2:5])), "x": t[5]}, x, t


def room(x, weights, totals, low, high):
    """How far inside the bounds all the factors can stay, by linear programming. Negative if they cannot."""
    n, one = len(x), np.ones((len(x), 1))
    inside = np.block([[-np.eye(n), one], [np.eye(n), one]]), np.repeat([-low, high], n)
    meeting = np.column_stack([x.T * weights, np.zeros(len(totals))]), totals
    return -optimize.linprog(np.append(np.zeros(n), -1), *inside, *meeting, bounds=(None, None)).fun


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(8, 60),
    spread=st.sampled_from([0.1, 0.2, 0.4]),
    method=st.sampled_from(["logit", "truncated"]),
    bounds=st.sampled_from([(0.5, 2), (0.8, 1.3), (0.05, 9), (1, 3), (0.3, 1)]),
)
def test_bounds_are_met_whenever_they_can_be(seed, n, spread, method, bounds):
    data, known, x, totals = problem(seed, n, spread)
    assume(abs(slack := room(x, data["w"], totals, *bounds)) > 1e-4)
    options = {"weights": "w", "calibrate_to": known, "calibration": method, "bounds": bounds}
    if slack < 0:
        with pytest.raises(sppb.InputError, match=r"No factors from .* meet the margin"):
            sppb.Sample(data, **options)
        return
    weights = sppb.Sample(data, **options).weights
    assert weights @ x == pytest.approx(totals, rel=1e-8)
    assert bounds[0] - 1e-12 <= min(weights / data["w"]) <= max(weights / data["w"]) <= bounds[1] + 1e-12


@pytest.mark.parametrize("method", ["logit", "truncated"])
def test_bounded_weights_are_the_nearest_in_their_distance(method):
    (data, known, x, totals), low, high = problem(1, 30, 0.2), 0.75, 1.3
    d = data["w"]

    def distance(g):  # Deville and Särndal's cases 6 and 7.
        if method == "truncated":
            return d @ (g - 1) ** 2
        return d @ (special.rel_entr(g - low, 1 - low) + special.rel_entr(high - g, high - 1))

    meeting = optimize.LinearConstraint((x.T * d)[1:], totals[1:], totals[1:])
    box = [(low + 1e-9, high - 1e-9)] * len(d)
    nearest = optimize.minimize(distance, np.ones(len(d)), bounds=box, constraints=meeting, tol=1e-13).x
    factors = sppb.Sample(data, weights="w", calibrate_to=known, calibration=method, bounds=(low, high)).weights / d
    assert factors == pytest.approx(nearest, abs=1e-4)
    unbounded = sppb.Sample(data, weights="w", calibrate_to=known).weights / d
    assert unbounded.max() > high or unbounded.min() < low


def test_the_margin_that_breaks_the_bounds_is_named():
    data = {"w": np.full(40, 10.0), "a": np.arange(40) % 2, "c": np.arange(40) // 2 % 2}
    data["b"] = np.where(np.arange(40) < 4, 1 - data["a"], data["a"])
    even, options = {0: 200, 1: 200}, {"weights": "w", "bounds": (0.5, 2)}
    with pytest.raises(sppb.InputError, match=r"the margin 'c'\. .* from 0.25 to 1.75"):
        sppb.Sample(data, calibrate_to={"a": even, "c": {0: 50, 1: 350}}, **options)
    with pytest.raises(sppb.InputError, match="the margins 'a', 'b' together"):
        sppb.Sample(data, calibrate_to={"a": even, "c": even, "b": {0: 150, 1: 250}}, **options)


def interpolated_share(values, weights, point):
    steps = np.unique(values)
    return np.interp(point, steps, [weights[values <= step].sum() / weights.sum() for step in steps])


@pytest.mark.parametrize("method", [{}, {"calibration": "raking"}, {"bounds": (0.4, 2.5)}])
@pytest.mark.parametrize("beside", [{}, {"stype": TYPES}, {"enroll": 3_811_472}])
@pytest.mark.parametrize("design", [{"population_size": "fpc"}, {"weights": "pw", "design": "poisson"}])
def test_weights_meet_known_quantiles(design, beside, method):
    data, known = read_csv(SCHOOLS), {0.25: 527.5, 0.5: 631, 0.9: 810.2}
    totals = {"api99": Quantiles(known), **beside}
    weights = sppb.Sample(data, strata="stype", calibrate_to=totals, **design, **method).weights
    assert [interpolated_share(data["api99"], weights, value) for value in known.values()] == pytest.approx(list(known))
    if "enroll" in beside:
        assert weights @ data["enroll"] == pytest.approx(3_811_472)
    # Beside a total, a sum of weights that the design leaves to chance is free to change.
    assert (weights.sum() == pytest.approx(6194)) != ("enroll" in beside and "design" in design)


def test_a_column_may_have_quantiles_a_total_and_a_population_size():
    values = read_csv(SCHOOLS)["api99"]
    weights = schools(calibrate_to={"api99": Quantiles({0.5: 631}, total=3_950_000, population_size=6250)}).weights
    found = weights.sum(), weights @ values, interpolated_share(values, weights, 631)
    assert found == pytest.approx((6250, 3_950_000, 0.5))


@pytest.mark.parametrize("method", ["logit", "truncated"])
def test_each_resample_is_calibrated_within_the_bounds(method, rng):
    totals = {"stype": TYPES, "api99": Quantiles({0.5: 631})}
    survey = survey_of(schools(calibrate_to=totals, calibration=method, bounds=(0.85, 1.15)))
    stages, data = survey.stages, read_csv(SCHOOLS)
    resampler = Resampler(stages)
    drawn = resampler.first_stage(resampler.complete(100, rng), 100, rng)
    block, design_weights = resampler.calibrated(drawn), resampler.by_unit(drawn)[2].T
    (copies, counts, weights), missed = copies_of(block, resampler.rows(np.arange(200))), block.uncalibrated
    factors = (weights / design_weights / stages.adjustment).round(9)
    below = data["api99"][survey.table_rows] <= 631
    assert 631 in data["api99"]
    assert not missed
    assert (counts * weights) @ below == pytest.approx(copies @ below)
    # A resample keeps the bounds exactly if it can. If not, it is raked.
    x = np.column_stack([np.eye(3)[stages.stratum], below])
    before = counts * design_weights * stages.adjustment
    possible = [room(x[c > 0], w[c > 0], t, 0.85, 1.15) > 0 for c, w, t in zip(counts, before, copies @ x, strict=True)]
    assert ((factors >= 0.85) & (factors <= 1.15)).all(axis=1).tolist() == possible
    assert 50 < sum(possible) < 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0.5, 2)}, "needs the population totals"),
        ({"calibrate_to": {"stype": TYPES}, "calibration": "logit"}, "needs `bounds=`"),
        ({"calibrate_to": {"stype": TYPES}, "calibration": "raking", "bounds": (0.5, 2)}, "logit or truncated"),
        ({"calibrate_to": {"stype": TYPES}, "calibration": "truncated", "bounds": (0, 2)}, "without weight"),
        ({"calibrate_to": {"stype": TYPES}, "bounds": (0.5, np.inf)}, "finite upper"),
        *(({"calibrate_to": {"stype": TYPES}, "bounds": b}, "least and the most") for b in [2, (2, 1), (-1, 2), "12"]),
        ({"calibrate_to": {"api99": Quantiles({0.5: 6310})}}, "No sampled row has 'api99' above 6310"),
        ({"calibrate_to": {"api99": Quantiles({0.5: 63})}}, "at or below 63"),
        ({"calibrate_to": {"stype": Quantiles({0.5: 1})}}, "must hold numbers"),
        ({"calibrate_to": {"stype": TYPES, "api99": Quantiles({0.5: 631}, population_size=9)}}, "one population size"),
    ],
)
def test_bad_calibration_is_refused(options, message):
    with pytest.raises(sppb.InputError, match=message):
        schools(**options)


@pytest.mark.parametrize("known", [{}, 5, {50: 631}, {0.5: np.nan}, {"half": 1}, {0.25: 7, 0.5: 7}])
def test_bad_quantiles_are_refused(known):
    with pytest.raises(sppb.InputError, match="Known quantiles"):
        Quantiles(known)


def test_a_heap_at_a_known_quantile_is_pointed_out():
    with pytest.warns(sppb.UnreliableWarning, match="20 rows have 'x' equal to its known quantile 2"):
        sppb.Sample({"x": np.arange(100) % 5}, population_size=900, calibrate_to={"x": Quantiles({0.5: 2})})


def test_the_command_takes_quantiles_and_bounds(run):
    totals = json.dumps({"stype": TYPES, "api99": {"quantiles": {"0.5": 631}, "total": 3_914_069}})
    flags = "--column api00 --strata stype --population-size fpc --seed 1 --format json --calibration truncated"
    (row,) = run("quantile", SCHOOLS, flags, "--bounds 0.7,1.3 --calibrate-to", [totals]).rows
    known = {"stype": TYPES, "api99": Quantiles({0.5: 631}, total=3_914_069)}
    result = sppb.quantile(schools(calibrate_to=known, calibration="truncated", bounds=(0.7, 1.3)), "api00", 0.5, rng=1)
    assert (row["estimate"], row["standard_error"]) == pytest.approx((result.estimate, result.standard_error))
    assert "quantiles of api99 (truncated, factors from 0.7 to 1.3)" in row["design"]
    assert "Widen the --bounds" in run("quantile", SCHOOLS, flags, "--bounds 0.999,1.001 --calibrate-to", [totals]).err
