"""All that the built-in selectors do is open to an outside one."""

import dataclasses

import numpy as np
import pytest
from helpers import DATA, mean, schools

import sppb


class Logarithm(sppb.Scale):
    name = "logarithm"

    def forward(self, values, weights):
        return np.log(values)

    def back(self, scaled):
        return np.exp(scaled)

    def slope(self, scaled):
        return np.exp(scaled)


def estimate(selector, **options):
    return sppb.quantile(schools(), "enroll", [0.3, 0.6], bandwidth=selector, n_resamples=50, rng=1, **options)


def test_a_scale_of_ones_own():
    y = np.random.default_rng(0).lognormal(0, 1, 101)
    sample = sppb.Sample({"y": y, "log": np.log(y)}, population_size=3000)
    selector = sppb.Selector("own", lambda problem: 0.2, transform=True, scale=lambda problem: Logarithm())
    ours, of_logs = (sppb.quantile(sample, c, bandwidth=s, rng=1) for c, s in (("y", selector), ("log", 0.2)))
    again = of_logs._rows.figures.errors.recomputed
    assert ours.errors == pytest.approx(np.exp(again.estimates[0]) - np.exp(again.parameters[0]))
    assert (ours.diagnostics["scale"], ours.bandwidth) == ("logarithm", pytest.approx(0.2 * ours.estimate))


def test_a_selector_sees_the_design():
    data, seen = sppb.read(DATA / "apiclus1.csv"), []
    sample = sppb.Sample(data, clusters="dnum", population_size="fpc")
    sppb.quantile(sample, "api00", where="api00 > 600", bandwidth=sppb.Selector("spy", lambda p: seen.append(p) or 0))
    (problem,), kept = seen, data.filter(data["api00"] > 600)
    clusters = data["dnum"].unique().sort().to_numpy()[problem.sampling.unit[problem.rows]]
    assert sorted(zip(clusters, problem.values, strict=True)) == sorted(kept["dnum", "api00"].rows())
    assert problem.sampling.pi == pytest.approx(np.full(15, 15 / 757))


def test_trial_replicates_come_back_in_the_order_asked():
    def select_all(problems):
        candidates = [(problem, h) for h in (0.0, 50.0) for problem in problems]
        forward, backward = (problems[0].resampler.errors(order) for order in (candidates, candidates[::-1]))
        assert backward[::-1] == pytest.approx(forward)
        return [0.0] * len(problems)

    selector = sppb.Selector("own", len, select_all=select_all)
    assert (
        sppb.bootstrap(schools(), ["enroll", "api00"], mean, bandwidth=selector, n_resamples=4, exact=True).n[0] == 200
    )


def test_a_renamed_copy_of_the_default_is_the_default():
    copy = dataclasses.replace(sppb.registry.resolve(sppb.Selector, "auto"), name="copy")
    for name in ("iqr", "gini", "poverty-rate"):
        first, second = (
            sppb.indicator(schools(), "enroll", name, bandwidth=b, n_resamples=20, rng=1) for b in (copy, "auto")
        )
        assert first.to_dicts() == second.to_dicts()


def test_a_search_for_the_poverty_rates_of_domains_judges_the_overall_rate():
    options = {"bandwidth": sppb.DoubleBootstrap([10, 200], 4), "n_resamples": 12, "rng": 1}
    result = sppb.indicator(schools(), "enroll", "poverty-rate", by="stype", **options)
    overall = sppb.indicator(schools(), "enroll", "poverty-rate", **options)
    assert result.diagnostics[0]["risk"] == pytest.approx(overall.diagnostics["risk"])


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        ({"select_all": lambda problems: [1.0]}, "1 answers to 2 problems"),
        ({"scale": lambda problem: np.log}, "must return an sppb.Scale"),
        ({"select_all": lambda problems: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_a_broken_hook_is_named(hook, message):
    with pytest.raises(sppb.PluginError, match=f"'broken'.*{message}"):
        estimate(sppb.Selector("broken", lambda problem: 1.0, transform=True, **hook))


@pytest.mark.filterwarnings("ignore::sppb.SppbWarning")
def test_a_second_level_without_noise_chooses_wider_bandwidths():
    """Noise inflates a first-level MSE twice as much at the second level, unless that starts again from the values."""
    rng, grid = np.random.default_rng(0), np.linspace(0.1, 3, 12)
    samples = [sppb.Sample({"y": rng.normal(size=100)}, population_size=1428) for _ in range(20)]
    chosen = {
        unsmoothed: np.log(
            [
                sppb.quantile(
                    one, "y", bandwidth=sppb.DoubleBootstrap(grid, 20, unsmoothed=unsmoothed), n_resamples=400, rng=k
                ).bandwidth
                for k, one in enumerate(samples)
            ]
        )
        for unsmoothed in (False, True)
    }
    wider = chosen[True] - chosen[False]
    assert wider.mean() > 3 * wider.std(ddof=1) / np.sqrt(len(wider))
