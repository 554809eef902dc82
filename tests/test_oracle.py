"""Every point estimate and count equals the oracle's, wherever features meet."""

import math
import operator
from collections import Counter
from fractions import Fraction
from functools import partial
from itertools import combinations

import literal
import numpy as np
import oracle
import pytest
from cases import COUNTS, DESIGNS, FEWER, INDICATORS, LEAVES, REPLICATED, assert_figure, cases, spelled, with_flags
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import sppb

pytestmark = pytest.mark.filterwarnings("ignore::sppb.SppbWarning")


@given(cases(), st.lists(st.sampled_from([0, 0.1, 0.25, 0.5, 0.75, 1]) | st.floats(0.01, 0.99), min_size=1, max_size=3))
def test_quantiles(case, levels):
    rule = ["hf2", "math", "hf7"][len(case.rows) % 3]
    result = case.run(sppb.quantile, levels, rule=rule)
    case.check(result, lambda record, pairs: oracle.quantile(pairs, record["p"], rule), len(levels))
    assert result.p[: len(levels)].tolist() == levels
    carrying = [row for row, _ in case.members({}, filtered=False)]
    assert result.n_undecided == sum(
        bool(case.condition) and oracle.decide(case.condition, r) is None for r in carrying
    )


@given(
    cases(),
    st.permutations(INDICATORS),
    st.integers(1, len(INDICATORS)),
    st.sampled_from([{}, {"poverty_line": "sample"}, {"poverty_line": "domain", "median_share": 0.9}]),
)
def test_indicators(case, names, count, poverty):
    names = names[:count]
    poverty = poverty if set(names) & set(oracle.OF_POVERTY) else {}
    everyone = {column: oracle.pairs_of(case.members({}, False), column) for column in case.columns}

    def expected(record, pairs):
        return oracle.indicator(record["statistic"], pairs, everyone[record["variable"]], **poverty)

    result = case.run(sppb.indicator, names, **poverty)
    case.check(result, expected, len(names))
    assert [record["statistic"] for record in result.to_dicts()[:count]] == names


@given(cases(by=[[], ["sex"]]), LEAVES, st.booleans())
def test_indicators_of_two_groups(case, first, named):
    """The second group is the rest, or only those of the rest that have a `post` of 0."""
    second = ("and", ("not", first), ("==", "post", 0)) if named else ("not", first)
    between = [spelled(condition, case.signs) for condition in (first, second)]
    groups = [case._replace(condition=("and", case.condition, c) if case.condition else c) for c in (first, second)]
    result = case.run(sppb.indicator, ["median-ratio", "median-gap"], between=between if named else between[0])
    for record in result.to_dicts():
        pairs, estimable = [group.pairs(record) for group in groups], all(g.estimable(record) for g in groups)
        assert_figure(record, oracle.of_two_groups(record["statistic"], *pairs) if estimable else None)
        assert record["n"] == len(pairs[0]) + len(pairs[1])


@given(cases())
def test_a_total_uses_the_final_weights(case):
    case.check(case.run(sppb.bootstrap, np.dot), lambda record, pairs: oracle.total(pairs))


@given(
    cases(columns=[["y", "z"]], by=[["sex"]]),
    st.sampled_from([("variable", "y", "z"), ("sex", 2, 1), ("p", 0.75, 0.5)]),
    st.sampled_from(["difference", "ratio"]),
    st.sampled_from(["quantile", "poverty-rate", "iqr"]),
)
def test_contrasts(case, across, operation, name):
    key, first, second = across
    if key == "p" or name == "quantile":
        name, result = "quantile", case.run(sppb.quantile, [0.5, 0.75])
    else:
        result = case.run(sppb.indicator, name)

    def figure(record):
        if not case.estimable(record):
            return None
        pairs, everyone = case.pairs(record), oracle.pairs_of(case.members({}, False), record["variable"])
        return oracle.quantile(pairs, record["p"]) if name == "quantile" else oracle.indicator(name, pairs, everyone)

    def rows_behind(record):
        return {row["id"] for row, _ in case.members({"sex": record["sex"]}) if row[record["variable"]] is not None}

    contrasts = getattr(result, operation)({key: first}, {key: second}).to_dicts()
    sides = [record for record in result.to_dicts() if record[key] == first]
    for contrast, a in zip(contrasts, sides, strict=True):
        b = a | {key: second}
        assert_figure(contrast, getattr(oracle, operation)(figure(a), figure(b)))
        behind = rows_behind(a) | rows_behind(b)
        assert contrast["n"] == len(behind)
        if key != "variable":
            size = sum(weight for row, weight in case.members({}) if row["id"] in behind)
            assert contrast["domain_size"] == pytest.approx(float(size))


@given(cases(), st.sampled_from(["poverty-rate", "iqr", "gini"]), st.randoms())
def test_the_order_of_the_rows_changes_no_replicate(case, name, random):
    shuffled = case._replace(rows=random.sample(case.rows, len(case.rows)))
    first, second = (one.run(sppb.indicator, name) for one in (case, shuffled))
    assert first.errors == pytest.approx(second.errors, rel=1e-6, abs=1e-9, nan_ok=True)


FIGURES = {
    "median": (sppb.quantile, 0.5, lambda pairs, everyone: oracle.quantile(pairs, 0.5)),
    "total": (sppb.bootstrap, np.dot, lambda pairs, everyone: oracle.total(pairs)),
    **{name: (sppb.indicator, name, partial(oracle.indicator, name)) for name in ("iqr", "poverty-rate")},
}


def by_formula(case, labels, column, name, replicated):
    """A figure and its replicates, with None where it does not exist."""
    _, stem, factors, _ = replicated

    def figure(weight):
        inside, everyone = ([(row, weight(row)) for row, _ in case.members(*how)] for how in ([labels], [{}, False]))
        pairs, everyone = oracle.pairs_of(inside, column), oracle.pairs_of(everyone, column)
        return FIGURES[name][2](pairs, everyone) if sum(w for _, w in pairs) > 0 else None

    def of_replicate(r):
        return lambda row: row[f"{stem}{r}"] * (row["gappy"] if stem == "times" else 1)

    return figure(lambda row: row["gappy"]), [figure(of_replicate(r)) for r in range(len(factors))]


def with_replicates(case, replicated, **more):
    described = sppb.ReplicateWeights(f"{replicated[1]}*", **replicated[0], df=3)
    return case._replace(design={"weights": "gappy", "replicates": described, **more}, bandwidth="none")


@given(cases(), st.sampled_from(REPLICATED), st.sampled_from(list(FIGURES)))
def test_the_direct_formula_on_replicate_weights(case, replicated, name):
    case = with_replicates(case, replicated)
    for record in filter(case.estimable, case.run(*FIGURES[name][:2]).to_dicts()):
        estimate, replicates = by_formula(
            case, {key: record[key] for key in case.by}, record["variable"], name, replicated
        )
        if "inside one cluster" in str(record["reason"]):
            inside = [row for row in case.inside(record) if row[record["variable"]] is not None]
            assert (replicated[1], len({row["c"] % 4 for row in inside})) == ("half", 1)
            continue
        variance = oracle.replicate_variance(estimate, replicates, *replicated[2:])
        assert record["mse"] == pytest.approx(float(variance), rel=1e-9, abs=1e-9)
        assert record["warning"] or None not in replicates
        if name != "poverty-rate":
            assert record["high"] == pytest.approx(
                float(estimate) + stats.t.ppf(0.975, 3) * math.sqrt(variance), abs=1e-6
            )


@FEWER
@given(cases(columns=[["v"]], by=[["sex"]]), st.sampled_from(REPLICATED), st.sampled_from(list(FIGURES)), st.booleans())
def test_a_contrast_over_imputations(case, replicated, name, stacked):
    one = with_replicates(case, replicated)
    assume(all(one.estimable({"sex": sex, "variable": column}) for sex in (1, 2) for column in "yz"))
    estimates, variances = [], []
    for column in "yz":
        (a, of_a), (b, of_b) = (by_formula(one, {"sex": sex}, column, name, replicated) for sex in (2, 1))
        assume(None not in of_a + of_b)
        estimates.append(a - b)
        variances.append(oracle.replicate_variance(a - b, list(map(oracle.difference, of_a, of_b)), *replicated[2:]))
    assume(sum(variances) > 1e-9)
    case = with_replicates(case, replicated, imputations="m" if stacked else {"v": ["y", "z"]})
    rows = [row | {"m": m, "v": row[m]} for row in case.rows for m in "yz"] if stacked else case.rows
    found = case._replace(rows=rows).run(*FIGURES[name][:2]).difference(2, 1)
    estimate, variance, share, df = map(float, oracle.rubin(estimates, variances, 3))
    assert [found.estimate, found.mse, found.imputation_share, found.df] == pytest.approx(
        [estimate, variance, share, df], rel=1e-9, abs=1e-9
    )
    assert found.high == pytest.approx(estimate + stats.t.ppf(0.975, max(df, 1)) * math.sqrt(variance), abs=1e-6)


@given(cases(), st.sampled_from(["woodruff", "woodruff-r"]), st.sampled_from([0.3, 0.5]))
def test_woodruffs_method(case, bandwidth, p):
    case = case._replace(design={"weights": "gappy", "clusters": "c", "strata": "s"}, bandwidth=bandwidth)
    for record in filter(case.estimable, case.run(sppb.quantile, p, confidence_level=0.6).to_dicts()):
        column, pairs = record["variable"], case.pairs(record)
        inside = {
            row["id"]: (row, w)
            for row, w in case.members({key: record[key] for key in case.by})
            if row[column] is not None
        }
        share, size = oracle.share(pairs, partial(operator.ge, record["estimate"])), sum(w for _, w in pairs)
        scores = [
            inside[r["id"]][1] * ((r[column] <= record["estimate"]) - share) / size if r["id"] in inside else 0
            for r in case.rows
        ]
        clusters, strata = ({row[key] for row, _ in inside.values()} for key in "cs")
        t = stats.t.ppf(0.8, max(len(clusters) - len(strata), 1))
        reach = t * math.sqrt(oracle.cluster_variance(case.rows, scores, "s", "c"))
        levels = [float(share if bandwidth == "woodruff-r" else p) + sign * reach for sign in (-1, 1)]
        low, high = (
            math.nan
            if bandwidth == "woodruff-r" and not 0 <= level <= 1
            else float(oracle.quantile(pairs, min(max(level, 0), 1)))
            for level in levels
        )
        found = [record[key] for key in ("low", "high", "standard_error")]
        assert found == pytest.approx([low, high, (high - low) / (2 * t)], nan_ok=True)


@FEWER
@given(cases(), st.sampled_from(["mean", "total", "gini", "share-p12.3457-p61.2371"]), st.booleans())
def test_the_defaults_variance_of_a_smooth_figure(case, name, calibrated):
    design = {"weights": "gappy", "clusters": "c", "strata": "s"} | ({"calibrate_to": COUNTS} if calibrated else {})
    case = case._replace(design=design, bandwidth="auto")
    final, overfit = oracle.final_weights(case.rows, design), 0
    for label, count in COUNTS["post"].items() if calibrated else ():
        scores = [weight * (row["post"] == label) for row, weight in zip(case.rows, final, strict=True)]
        overfit += oracle.cluster_variance(case.rows, scores, "s", "c") / count / sum(final)

    def figure(record, multiplier):
        rows = [row | {"gappy": Fraction(row["gappy"] or 0) * multiplier(row)} for row in case.rows]
        return oracle.indicator(name, case._replace(rows=rows).pairs(record), None)

    for record in case.run(sppb.indicator, name).to_dicts()[:2]:
        if not record["reason"]:
            variance = oracle.linearised_variance(partial(figure, record), case.rows, "s", "c")
            assert record["mse"] == pytest.approx(float(variance / (1 - min(overfit, 0.5))), rel=1e-6, abs=1e-12)


@FEWER
@given(cases(), st.sampled_from(["hot-deck", "mean", "ratio", "regression"]), st.randoms())
def test_single_imputation_changes_no_estimate_and_ignores_the_order_of_the_rows(case, method, random):
    case = with_flags(case, method)
    if "replicates" in case.design:
        case, method = with_flags(case._replace(bandwidth="auto"), "hot-deck"), "hot-deck"
    names = ["mean", "iqr", "poverty-rate"]
    everyone = {column: oracle.pairs_of(case.members({}, False), column) for column in case.columns}
    result = case.run(sppb.indicator, names)
    case.check(result, lambda one, pairs: oracle.indicator(one["statistic"], pairs, everyone[one["variable"]]), 3)
    shuffled = case._replace(rows=random.sample(case.rows, len(case.rows))).run(sppb.indicator, names)
    assert shuffled.errors == pytest.approx(result.errors, rel=1e-5, abs=1e-6, nan_ok=True)


@FEWER
@given(cases(), st.sampled_from(["mean", "ratio", "regression"]), st.randoms())
def test_quantiles_of_imputed_predictions_ignore_the_order_of_the_rows(case, method, random):
    case = with_flags(case._replace(bandwidth="auto"), method)
    result = case.run(sppb.quantile, [0.25, 0.5])
    case.check(result, lambda record, pairs: oracle.quantile(pairs, record["p"]), 2)
    assert (np.isfinite(result.estimate) == (result.low <= result.high)).all()
    shuffled = case._replace(rows=random.sample(case.rows, len(case.rows))).run(sppb.quantile, [0.25, 0.5])
    assert shuffled.mse == pytest.approx(result.mse, rel=1e-5, abs=1e-6, nan_ok=True)


@FEWER
@given(
    cases(),
    st.sampled_from([design for design in DESIGNS if design.get("population_size", math.inf) != math.inf]),
    st.sampled_from(["hot-deck", "mean", "ratio", "regression"]),
    st.sampled_from([{"bandwidth": "none"}, {"bandwidth": 1.5}, {"bandwidth": 1.5, "preserve_variance": True}]),
)
def test_quantiles_that_are_imputed_again_are_the_literal_ones_in_each_replicate(case, design, method, smoothing):
    """A quantile and a statistic of imputed values get the same replicates from the same seed."""
    case, options = with_flags(case._replace(design=design), method), {"exact": True, "n_resamples": 3, **smoothing}
    found = case.run(sppb.quantile, [0.3], **options)
    is_imputed = [
        one["variable"] == "y"
        and not one["reason"]
        and any(r["imputed"] and r["y"] is not None for r in case.inside(one))
        for one in found.to_dicts()
    ]
    assume(any(is_imputed))
    expected = case.run(sppb.bootstrap, lambda values, weights: literal.quantile(values, weights, 0.3), **options)
    ours, theirs = (np.atleast_2d(one.errors)[is_imputed] for one in (found, expected))
    assert ours == pytest.approx(theirs, abs=1e-9, nan_ok=True)


@FEWER
@given(cases(columns=[["y"]]), st.sampled_from(["mean", "ratio", "regression"]), st.sampled_from(["mean", "total"]))
def test_the_variance_after_imputing_predictions_is_rao_and_shaos(case, method, name):
    case = with_flags(
        case._replace(design={"weights": "gappy", "clusters": "c", "strata": "s"}, bandwidth="auto"), method
    )
    known = Counter(row["k"] for row in case.rows if row["gappy"] and row["y"] is not None and not row["imputed"])
    lost = 2 if method == "regression" else 1

    def weights(multiplier):
        return lambda row: Fraction(row["gappy"] or 0) * multiplier(row)

    def figure(record, multiplier):
        after, before = (oracle.predictions(case.rows, "y", method, weights(m)) for m in (multiplier, lambda row: 1))
        rows = [row | {"gappy": weights(multiplier)(row)} for row in case.rows]
        for row, new, old in zip(rows, after, before, strict=True):
            if row["imputed"] and row["y"] is not None:
                correction = min(Fraction(known[row["k"]], max(known[row["k"]] - lost, 1)), 2)
                row["y"] = Fraction(row["y"]) + (new - old) * correction
        return oracle.indicator(name, case._replace(rows=rows).pairs(record), None)

    for record in case.run(sppb.indicator, name).to_dicts()[:2]:
        if not record["reason"] and len({value for value, _ in case.pairs(record)}) > 1:
            variance = oracle.linearised_variance(partial(figure, record), case.rows, "s", "c")
            assert record["mse"] == pytest.approx(float(variance), rel=1e-5)


@FEWER
@given(cases(columns=[["y"]]), st.sampled_from(["mean", "total"]))
def test_the_variance_after_a_hot_deck_is_rao_and_shaos(case, name):
    design = {"weights": "gappy", "clusters": "c", "strata": "s"}
    case = with_flags(case._replace(design=design, bandwidth="auto"), "hot-deck")
    known = [row for row in case.rows if row["gappy"] and row["y"] is not None]

    def expected(donors, of, multiplier):
        """What a random donor brings to a sum over the domain."""
        weights = [Fraction(row["gappy"]) * multiplier(row) for row in donors]
        return sum(w * of(row) for w, row in zip(weights, donors, strict=True) if row["y"] is not None) / sum(weights)

    def total(record, of, multiplier):
        domain = [row for row in case.inside(record) if row in known]
        found, donors = (
            sum(Fraction(row["gappy"]) * multiplier(row) * of(row) for row in domain),
            oracle.donors(known, domain),
        )
        for label in (0, 1):
            own = [row for row in donors if row["k"] == label]
            if any(row["y"] is not None for row in own):
                imputed = sum(Fraction(row["gappy"]) for row in domain if row["imputed"] and row["k"] == label)
                imputed /= expected(own, lambda row: 1, lambda row: 1)  # With those whose values fell outside.
                change = expected(own, of, multiplier) - expected(own, of, lambda row: 1)
                found += imputed * change * Fraction(len(own), max(len(own) - 1, 1))
        return found

    def figure(record, multiplier):
        size = total(record, lambda row: 1, multiplier) if name == "mean" else 1
        return total(record, lambda row: Fraction(row["y"]), multiplier) / size

    for record in case.run(sppb.indicator, name).to_dicts()[:3]:
        if not record["reason"] and len({value for value, _ in case.pairs(record)}) > 1:
            variance = oracle.linearised_variance(partial(figure, record), case.rows, "s", "c")
            assert record["mse"] == pytest.approx(float(variance), rel=1e-5)


@FEWER
@given(cases(), st.booleans())
def test_flags_and_suppression(case, suppress):
    plain = case.run(sppb.quantile, [0.25, 0.5]).to_dicts()
    judged = case.run(sppb.quantile, [0.25, 0.5], reliability="nchs", suppress=suppress).to_dicts()
    for before, after in zip(plain, judged, strict=True):
        flag = after["result_flag" if "flag" in case.by else "flag"]
        if not case.estimable(before):
            assert flag.endswith(": n < 30")
            continue
        pairs = case.pairs(before)
        estimate, error = float(oracle.quantile(pairs, before["p"])), before["standard_error"]
        assume(estimate and error == error)
        assert before["cv"] == pytest.approx(error / abs(estimate))
        hidden = suppress and len(pairs) < 30
        assert flag == ("suppressed: n < 30" if hidden else oracle.nchs_flag(len(pairs), estimate, error))
        assert_figure(after, None if hidden else estimate)


@FEWER
@given(cases(by=[["region"], ["sex"]]))
def test_pairwise_differences_and_changes(case):
    result, label = case.run(sppb.quantile, 0.5), case.by[0]
    medians = {
        (record["variable"], record[label]): oracle.quantile(case.pairs(record), 0.5)
        if case.estimable(record)
        else None
        for record in result.to_dicts()
    }
    pairs = [(a, b) for a, b in combinations(medians, 2) if a[0] == b[0]]
    for record, (a, b) in zip(result.pairwise().to_dicts(), pairs, strict=True):
        assert_figure(record, oracle.difference(medians[a], medians[b]))

    halved = case._replace(rows=[row | {name: row[name] and row[name] / 2 for name in "yz"} for row in case.rows[::-1]])
    earlier = halved.run(sppb.quantile, 0.5)
    change = sppb.change(result, earlier)
    for record, median in zip(change.to_dicts(), medians.values(), strict=True):
        assert_figure(record, oracle.ratio(median, 2))
    assert change.mse == pytest.approx(result.mse + earlier.mse, nan_ok=True)


@FEWER
@given(cases(columns=[["y"]], by=[["sex"]]), st.sampled_from([one for one in REPLICATED if not one[3]]))
def test_equality_on_replicate_weights(case, replicated):
    case = with_replicates(case, replicated)
    assume(all(case.estimable({"sex": sex, "variable": "y"}) for sex in (1, 2)))
    figures = [by_formula(case, {"sex": sex}, "y", "total", replicated) for sex in (1, 2)]
    assume(not any(None in replicates for _, replicates in figures))
    errors = [[replicate - estimate for replicate in replicates] for estimate, replicates in figures]
    covariance = [[sum(map(math.prod, zip(replicated[2], a, b, strict=True))) for b in errors] for a in errors]
    assume(errors[0] != errors[1])
    f, *degrees = map(float, oracle.adjusted_wald([estimate for estimate, _ in figures], covariance, 3))
    found = case.run(sppb.bootstrap, np.dot).test_equality()
    assert [found.f, found.df_numerator, found.df_denominator] == pytest.approx([f, *degrees])
    assert found.p_value == pytest.approx(stats.f.sf(f, *degrees))
