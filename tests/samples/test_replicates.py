"""Replicate weights: how they are described, the presets, and what is refused."""

import pickle
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import mean

import sppb
from sppb import ReplicateWeights

N = 40
Y = np.random.default_rng(0).lognormal(0, 1, N)
W = np.random.default_rng(1).uniform(10, 30, N)


def replicated(stem, count, width=1):
    factors = np.random.default_rng(count).uniform(0.5, 1.5, (count, N))
    return {f"{stem}{r + 1:0{width}}": W * row for r, row in enumerate(factors)}


def variance(columns, scale, centre=None, weights=W, statistic=mean):
    figures = np.array([statistic(Y, column) for column in columns])
    return scale * ((figures - (figures.mean() if centre else statistic(Y, weights))) ** 2).sum()


def mse(data, statistic=mean, **design):
    return sppb.bootstrap(sppb.Sample({"y": Y, **data}, **design), "y", statistic, workers=1).mse


@pytest.mark.parametrize(
    ("preset", "weight", "stem", "count", "scale", "centre"),
    [
        ("acs-person", "pwgtp", "pwgtp", 80, 4 / 80, None),
        ("acs-household", "WGTP", "wgtp", 80, 4 / 80, None),
        ("cps-asec", "MARSUPWT", "PWWGT", 160, 4 / 160, None),
        ("ipums-asec", "ASECWT", "REPWTP", 160, 4 / 160, None),
        ("sipp", "WPFINWGT", "REPWGT", 240, 1 / 60, "mean"),
        ("recs-2015", "NWEIGHT", "BRRWT", 96, 1 / 24, None),
        ("recs-2020", "NWEIGHT", "NWEIGHT", 60, 59 / 60, None),
        ("pisa", "W_FSTUWT", "W_FSTURWT", 80, 1 / 20, None),
        ("pisa", "w_fstuwt", "W_FSTR", 80, 1 / 20, None),
        ("consumer-expenditure", "FINLWT21", "WTREP", 44, 1 / 44, None),
        ("chis", "RAKEDW0", "RAKEDW", 80, 1, None),
        ("ahs", "WEIGHT", "REPWEIGHT", 160, 4 / 160, None),
    ],
)
def test_presets(preset, weight, stem, count, scale, centre):
    columns = replicated(stem, count, 1 + (stem == "WTREP"))
    assert mse({weight: W, **columns}, preset=preset) == pytest.approx(variance(columns.values(), scale, centre))
    assert f"preset {preset}, main weight {weight}" in str(sppb.Sample({weight: W, **columns}, preset=preset))
    columns.popitem()
    with pytest.raises(sppb.InputError, match=f"needs the {count} replicate weights.*have {count - 1}"):
        mse({weight: W, **columns}, preset=preset)


@pytest.mark.parametrize(("preset", "halves"), [("timss", (0, 1)), ("pirls-2011", (1,))])
def test_replicates_from_zones(preset, halves):
    zone, half = np.arange(N) // 8 + 1, np.arange(N) % 2
    columns = [np.where(zone == z, 2 * W * (half == kept), W) for z in range(1, 6) for kept in halves]
    found = mse({"totwgt": W, "jkzone": zone, "jkrep": half}, preset=preset)
    assert found == pytest.approx(variance(columns, 1 / len(halves)))


@pytest.mark.parametrize(
    ("code", "count", "rho", "scale"), [(1, 80, 0, 79 / 80), (2, 44, 0, 1), (4, 80, 0.3, 1 / 39.2)]
)
def test_piaac_states_its_own_method(code, count, rho, scale):
    columns, stated = replicated("SPFWT", 80), {"VEMETHODN": code, "VENREPS": count, "VEFAYFAC": rho}
    data = {"SPFWT0": W, **columns, **{name: np.full(N, value) for name, value in stated.items()}}
    assert mse(data, preset="piaac") == pytest.approx(variance(list(columns.values())[:count], scale))
    with pytest.raises(sppb.InputError, match="one country at a time"):
        mse(data | {"VEMETHODN": np.arange(N) % 2 + 1}, preset="piaac")


def test_the_scf_has_blanks_multiplicities_and_five_implicates(rng):
    drawn = rng.poisson(1, (999, N)).astype(float)
    blank = np.where(drawn > 0, 1, np.nan)
    families = {f"wt1b{r + 1}": W * blank[r] for r in range(999)} | {
        f"MM{r + 1}": drawn[r] * blank[r] for r in range(999)
    }
    stacked = {name: np.repeat(column, 5) for name, column in (families | {"wgt": W / 5, "y": Y}).items()}
    sample = sppb.Sample(stacked | {"Y1": np.repeat(np.arange(N), 5) * 10 + np.tile(np.arange(1, 6), N)}, preset="scf")
    result = sppb.bootstrap(sample, "y", np.dot, workers=1)
    assert (result.n, result.estimate) == (N, pytest.approx(Y @ W))
    assert result.mse == pytest.approx(variance(W * drawn, 1 / 998, "mean", statistic=np.dot))


def test_a_pattern_follows_the_numbers_and_leaves_out_the_main_weight():
    columns, scales = replicated("W", 12), np.arange(12.0)
    found = mse(
        {"W": W, **dict(sorted(columns.items()))}, weights="W", replicates=ReplicateWeights("w*", "jkn", scales=scales)
    )
    assert found == pytest.approx(sum(variance([column], k) for k, column in enumerate(columns.values())))


DATA = {"y": Y, "w": W, "s": np.arange(N) % 2, **replicated("r", 4), "gap1": np.where(Y > 1, np.nan, W)}
DATA |= {"gap2": np.where(Y > 1, W, np.nan)}
DATA |= {"m1": DATA["r1"] / W, "m2": DATA["r2"] / W}
USUAL = {"weights": "w", "replicates": ReplicateWeights("r*", "brr")}


@pytest.mark.parametrize(
    ("design", "message"),
    [
        *(({name: value}, f"already hold.*`{name}=`") for name, value in [("strata", "s"), ("clusters", "s")]),
        ({"calibrate_to": {"y": 9}}, "already hold.*`calibrate_to=`"),
        ({"weights": None}, "main weight"),
        ({"preset": "pisa"}, "either"),
        ({"preset": "acs", "replicates": None}, "Unknown preset"),
        ({"preset": "pisa", "replicates": None, "weights": None}, "needs the column W_FSTUWT"),
        ({"replicates": "r*"}, "their description"),
        ({"replicates": ReplicateWeights("gap*", "brr")}, "No row has all.*with 0"),
        ({"replicates": ReplicateWeights("q*", "brr")}, "No column matches"),
        ({"replicates": ReplicateWeights(["r1"], "brr")}, "at least two"),
        ({"replicates": ReplicateWeights(["r1", "w"], "brr")}, "not the main weight"),
        ({"replicates": ReplicateWeights("r*", "jkn", scales=[1, 1])}, "each of the 4"),
        ({"replicates": ReplicateWeights("m*", "brr")}, "look like factors.*multipliers"),
        ({"replicates": ReplicateWeights("r*", "brr", multipliers=True)}, "they are whole"),
    ],
)
def test_bad_designs(design, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.Sample(DATA, **USUAL | design)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("jackknife", {}, "Unknown method"),
        ("fay", {}, "needs `rho=`"),
        ("brr", {"rho": 0.5}, "belongs to"),
        ("jkn", {}, "needs the factors"),
        ("other", {"scale": -1}, "positive"),
    ],
)
def test_bad_descriptions(method, options, message):
    with pytest.raises(sppb.InputError, match=message):
        ReplicateWeights("r*", method, **options)


@pytest.mark.parametrize("bandwidth", ["plugin", "double-bootstrap", "coverage", 0.3])
def test_a_selector_that_needs_a_pseudo_population(bandwidth):
    with pytest.raises(sppb.InputError, match=r"pseudo-population.*auto, none"):
        sppb.quantile(sppb.Sample(DATA, **USUAL), "y", bandwidth=bandwidth)


def test_a_sample_can_be_sent_to_another_process():
    sample = sppb.Sample(DATA, **USUAL)
    assert sppb.quantile(pickle.loads(pickle.dumps(sample)), "y").to_dicts() == sppb.quantile(sample, "y").to_dicts()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (replicated("pwgtp", 80), "pwgtp1 to pwgtp80 look like replicate.*`replicates=`.*'acs-person'"),
        (replicated("bsw_", 30), "look like replicate"),
        ({"JKZONE": W, "JKREP": W}, "'timss'"),
        ({f"PV{m}MATH": Y for m in range(1, 6)}, "plausible values.*`imputations=`"),
        ({f"ASMMAT0{m}": Y for m in range(1, 6)}, "plausible values"),
        ({"Implicate": np.arange(N) % 5}, "stacked imputations"),
    ],
)
def test_unused_columns_are_noticed(columns, message, tmp_path, run):
    with pytest.warns(sppb.UnreliableWarning, match=message):
        sppb.Sample({"y": Y, "w": W, **columns}, weights="w")
    pd.DataFrame({"y": Y, "w": W, **columns}).to_csv(file := tmp_path / "a.csv", index=False)
    with warnings.catch_warnings(action="always"):
        assert "Warning" in run("quantile", file, "--column y --weights w --n-resamples 50 --seed 1").err


def test_ordinary_columns_are_not():
    with warnings.catch_warnings(action="error"):
        sppb.Sample({"w": W, **replicated("q", 40), **replicated("wgt", 5), **replicated("report", 20)}, weights="w")


@pytest.mark.parametrize(
    ("flags", "design"),
    [
        ("--preset pisa", {"preset": "pisa"}),
        (
            "--weights W_FSTUWT --replicate-weights W_FSTR* --replicate-method fay --rho 0.3 "
            "--imputations math=PV*MATH",
            {
                "weights": "W_FSTUWT",
                "replicates": ReplicateWeights("W_FSTR*", "fay", rho=0.3),
                "imputations": {"math": "PV*MATH"},
            },
        ),
        (
            "--weights W_FSTUWT --replicate-weights W_FSTR1,W_FSTR2 --replicate-method other --replicate-scale 2 "
            "--replicate-scales 1,3 --replicate-centre mean --replicate-df 7 --imputations math=PV1MATH,PV2MATH",
            {
                "weights": "W_FSTUWT",
                "replicates": ReplicateWeights(
                    ["W_FSTR1", "W_FSTR2"], "other", scale=2, scales=[1, 3], centre="mean", df=7
                ),
                "imputations": {"math": ["PV1MATH", "PV2MATH"]},
            },
        ),
    ],
)
def test_the_command_line(flags, design, tmp_path, run, rng):
    plausible = {f"PV{m}MATH": Y + rng.normal(0, 0.3, N) for m in range(1, 6)}
    data = pd.DataFrame({"W_FSTUWT": W, "sex": ["f", "m"] * (N // 2), **plausible, **replicated("W_FSTR", 80)})
    data.to_csv(file := tmp_path / "a.csv", index=False)
    options = "--column math --by sex --name iqr --rule hf7 --format json"
    rows = run("indicator", file, flags, options, ["--where", "math > 0.2"]).rows
    result = sppb.indicator(sppb.Sample(data, **design), "math", "iqr", by="sex", where="math > 0.2", rule="hf7")
    for name in ("estimate", "standard_error", "low", "df", "imputation_share"):
        assert [row[name] for row in rows] == pytest.approx(getattr(result, name))


def test_weights_joined_from_an_archive_which_is_never_overwritten(tmp_path, run):
    columns = replicated("PWGTP", 80)
    with zipfile.ZipFile(archive := tmp_path / "survey.zip", "w") as out:
        out.writestr("answers.csv", pd.DataFrame({"id": range(N), "y": Y}).to_csv(index=False))
        out.writestr("weights.csv", pd.DataFrame({"id": range(N), "PWGTP": W, **columns})[::-1].to_csv(index=False))
    command = (
        "quantile",
        archive / "answers.csv",
        "--join",
        archive / "weights.csv",
        "--on id -c y --preset acs-person",
    )
    expected = sppb.quantile(sppb.Sample({"y": Y, "PWGTP": W, **columns}, preset="acs-person"), "y")
    assert run(*command, "--format json").rows[0]["standard_error"] == pytest.approx(expected.standard_error)
    assert "would overwrite" in run(*command, "--output", archive).err
