"""The four designs draw what they should, and sppb gives their samples the textbook's standard errors."""

import dataclasses

import numpy as np
import pytest
from sppb_balanced import cube, pivotal, sppb_designs

import sppb
import sppb.testing

DESIGNS = {design.name: design for design in sppb_designs()}
N, SIZE = 2000, 100


@pytest.mark.parametrize("name", DESIGNS)
def test_it_conforms(name, monkeypatch):
    monkeypatch.setattr("sppb.testing.designs.DRAWS", 2000)
    sppb.testing.check_design(name)


@pytest.mark.parametrize(
    ("name", "claim", "advice"),
    [
        ("local-pivotal", {"neighbours": None, "high_entropy": True}, "Leave out high_entropy"),
        ("ordered-systematic", {"neighbours": "nearest"}, "gains less"),
        ("cube", {"balanced": False}, "must declare how"),
    ],
)
def test_a_wrong_declaration_is_caught(name, claim, advice, monkeypatch):
    monkeypatch.setattr("sppb.testing.designs.DRAWS", 200)
    with pytest.raises(AssertionError, match=advice):
        sppb.testing.check_design(dataclasses.replace(DESIGNS[name], **claim))


def test_the_cube_is_balanced_but_for_its_last_few_units():
    """At most as many units as there are totals are left for the landing, and each moves a total by under its term."""
    rng = np.random.default_rng(1)
    columns, pi = rng.lognormal(size=(N, 3)).clip(max=5), rng.uniform(1, 2, N)
    pi *= 500 / pi.sum()
    columns = np.column_stack([columns, 2 * columns[:, 0], np.full(N, 7.0)])
    for _ in range(20):
        own = cube.draw(pi, columns, rng)
        assert len(own) == 500
        assert (np.abs((1 / pi[own]) @ columns[own] - columns.sum(axis=0)) < 5 * (columns.T / pi).max(axis=1)).all()


def test_the_tree_finds_the_nearest_undecided_unit():
    rng = np.random.default_rng(2)
    tree, is_open = pivotal.plant(rng.normal(size=(300, 3)).round(1), np.arange(300)), np.ones(300, bool)
    for place in rng.permutation(300)[:-1]:
        found = pivotal.nearest(tree, is_open, place, np.empty((pivotal.DEEPEST, 3)))
        is_open[place] = False
        distances = np.where(is_open, ((tree.points - tree.points[place]) ** 2).sum(axis=1), np.inf)
        assert distances[found] == pytest.approx(distances.min())
        pivotal.remove(tree, place)


def drawn(n=SIZE, seed=3):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    return {"x": x, "z": z, "y": 3 * x + z + rng.normal(size=n), "pi": np.full(n, 0.05), "d": rng.integers(2, size=n)}


def total(table, name, columns, **more):
    sample = sppb.Sample(table, design=name, design_columns=columns, **{"pi": "pi"} | more)
    return sppb.indicator(sample, "y", "total")


def test_an_ordered_sample_has_the_variance_of_its_pairs():
    table = drawn(101)
    y = table["y"][table["x"].argsort()] / 0.05
    expected = 0.95 * (np.sum((y[:98:2] - y[1:98:2]) ** 2) + 3 * y[98:].var(ddof=1))
    assert total(table, "ordered-systematic", "x").mse == pytest.approx(expected)


def test_tied_units_stay_together_and_text_orders_them():
    table = drawn() | {"town": np.repeat(["Ayr", "Bath", "Cork", "Derry"], 25)}
    stratified = sppb.Sample(table, strata="town", pi="pi")
    assert total(table, "ordered-systematic", "town").mse == pytest.approx(sppb.indicator(stratified, "y", "total").mse)


def test_nearest_units_are_paired():
    table = drawn()
    table |= {"x": np.arange(SIZE) // 2 * 10.0 + table["x"] / 10, "z": table["z"] / 10}
    expected = 0.95 * np.sum((table["y"][::2] - table["y"][1::2]) ** 2) / 0.05**2
    assert total(table, "local-pivotal", ["x", "z"]).mse == pytest.approx(expected)


def test_a_balanced_sample_has_the_variance_of_its_residuals():
    table = drawn()
    squares = np.linalg.lstsq(np.column_stack([np.ones(SIZE), table["x"], table["z"]]), table["y"])[1][0]
    result = total(table, "cube", ["x", "z"])
    assert result.estimate == pytest.approx(table["y"].sum() / 0.05)
    assert result.mse == pytest.approx(0.95 * SIZE / (SIZE - 3) * squares / 0.05**2, rel=0.002)


def test_draws_with_replacement_have_the_variance_of_hansen_and_hurwitz():
    table = drawn() | {"pi": np.linspace(0.1, 1.6, SIZE)}
    result = total(table, "pps-with-replacement", None)
    assert result.estimate == pytest.approx(np.sum(table["y"] / table["pi"]))
    assert result.mse == pytest.approx(SIZE * np.var(table["y"] / table["pi"], ddof=1))


@pytest.mark.parametrize("name", ["ordered-systematic", "local-pivotal", "cube"])
class TestColumns:
    @pytest.mark.parametrize("method", ["linearised", "bootstrap"])
    @pytest.mark.parametrize(
        "more",
        [
            {"pi": "pi"},
            {"weights": "w", "population_size": 4000, "strata": "s"},
            {"pi": ["pi", "within"], "clusters": ["c", "row"]},
            {"pi": "pi", "calibrate_to": {"d": {0: 2000, 1: 2000}}},
        ],
    )
    def test_the_order_of_the_rows_changes_nothing(self, name, method, more):
        table, row = drawn(200), np.arange(200)
        table |= {"c": row // 2, "row": row, "s": row // 100, "w": 20.0 * (row % 17 > 0), "within": np.full(200, 0.5)}
        table |= {key: table[key].round(1)[row // 2 * 2] for key in "xz"}
        results = [
            sppb.quantile(
                sppb.Sample({k: v[order] for k, v in table.items()}, design=name, design_columns=["x", "z"], **more),
                "y",
                by="d",
                method=method,
                n_resamples=50,
                rng=1,
            )
            for order in (row, np.random.default_rng(0).permutation(200))
        ]
        assert results[0].standard_error == pytest.approx(results[1].standard_error, rel=1e-9)

    def test_exported_weights_keep_the_gain(self, name):
        sample = sppb.Sample(table := drawn(), design=name, design_columns=["x", "z"], pi="pi")
        totals = table["y"] @ sample.replicate_weights(4000, rng=1)
        # The variance of 4,000 replicates has a relative error of 2.2%, and calibrating them is not linear.
        assert totals.var() == pytest.approx(sppb.indicator(sample, "y", "total").mse, rel=4.4 * 0.022)

    def test_a_constant_column_means_a_random_order(self, name):
        result = total(table := drawn() | {"x": np.ones(SIZE)}, name, "x")
        assert result.mse == pytest.approx(sppb.indicator(sppb.Sample(table, pi="pi"), "y", "total").mse)
        assert "random order" in result.design

    def test_columns_that_cannot_serve(self, name):
        table = drawn()
        with pytest.raises(sppb.InputError, match="Name them in `design_columns=`"):
            total(table, name, None)
        with pytest.raises(sppb.InputError, match="'x' varies within a cluster"):
            total(table | {"c": np.arange(SIZE) // 2}, name, "x", clusters="c")
        table["x"][4] = np.nan
        with pytest.raises(sppb.InputError, match="'x' is missing in row 5"):
            total(table, name, "x")


def test_a_study_draws_by_the_frame():
    """The trend has nine tenths of the variance, so each design that follows it has under half the MSE."""
    study = sppb.study(
        drawn(N),
        column="y",
        design=["srswor", *DESIGNS],
        design_columns="x",
        indicator="mean",
        bandwidth="auto",
        samples=3,
        truth_samples=100,
        rng=1,
    )
    true = {row["design"]: row["true_mse"] for row in study.to_dicts()}
    assert [name for name, mse in true.items() if mse < true["srswor"] / 2] == [
        "ordered-systematic",
        "local-pivotal",
        "cube",
    ]
