"""Agencies' files, as they are shipped."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sppb

N = 60
Y = np.random.default_rng(0).lognormal(0, 1, N)
W = np.random.default_rng(1).uniform(10, 30, N)


def factors(count, choices=(0.5, 1.5)):
    return np.random.default_rng(count).choice(choices, (count, N))


def numbered(stem, rows, width=1):
    return {f"{stem}{r + 1:0{width}}": row for r, row in enumerate(rows)}


def total(data, **design):
    found = sppb.indicator(sppb.Sample(data, **design), "y", "total")
    return found.estimate, found.mse


def expected(replicates, scale):
    return pytest.approx((W @ Y, scale * ((replicates @ Y - W @ Y) ** 2).sum()))


@pytest.fixture
def by_command(run, tmp_path):
    def command(data, flags):
        pd.DataFrame(data).to_csv(file := tmp_path / "a.csv", index=False)
        (row,) = run("indicator", file, "-c y --name total --format json", flags).rows
        return row["estimate"], row["mse"]

    return command


@pytest.mark.parametrize(
    ("preset", "weight", "stem", "count", "scale"),
    [
        ("ipums-usa", "PERWT", "REPWTP", 80, 4 / 80),
        ("ipums-usa-household", "HHWT", "REPWT", 80, 4 / 80),
        ("ipums-asec-household", "ASECWTH", "REPWT", 160, 4 / 160),
        ("cps-asec", "PWWGT0", "PWWGT", 160, 4 / 160),
        ("talis", "TCHWGT", "TRWGT", 100, 1 / 25),
        ("talis-school", "SCHWGT", "SRWGT", 100, 1 / 25),
        ("icils", "TOTWGTS", "SRWGT", 75, 1),
        ("iccs", "totwgts", "srwgt", 75, 1),
        ("hints", "PERSON_FINWT0", "PERSON_FINWT", 50, 0.98),
    ],
)
def test_replicate_columns(preset, weight, stem, count, scale, by_command):
    replicates = W * factors(count)
    data = {"y": Y, weight: W, stem: np.ones(N), **numbered(stem, replicates)}
    assert total(data, preset=preset) == by_command(data, f"--preset {preset}") == expected(replicates, scale)


def test_the_asecs_weight_has_two_implied_decimals():
    replicates = W * factors(160)
    data = {"y": Y, "MARSUPWT": 100 * W, **numbered("PWWGT", replicates)}
    assert total(data, preset="cps-asec") == expected(replicates, 4 / 160)
    assert "MARSUPWT times 0.01" in str(sppb.Sample(data, preset="cps-asec"))


def test_consumer_expenditure_is_blank_outside_the_half_sample(by_command):
    replicates = W * factors(44, (0, 2))
    data = {"y": Y, "FINLWT21": W, **numbered("WTREP", np.where(replicates > 0, replicates, np.nan), 2)}
    assert by_command(data, "--preset consumer-expenditure") == expected(replicates, 1 / 44)


def test_meps_has_flags(by_command):
    flags = factors(128, (0, 1))
    data = {"y": Y, "PERWT21F": W, **numbered("BRR", flags)}
    assert by_command(data, "--preset meps") == expected(2 * W * flags, 1 / 128)
    with pytest.raises(sppb.InputError, match="0 or 1 in every row"):
        total(data | {"BRR9": np.where(Y > 2, np.nan, flags[8])}, preset="meps")


@pytest.mark.parametrize("labels", [["JK1", "JK2", "BRR", "FAY"], ["1", "2", "3", "4"], ["Jackknife 1", "Jackknife 2"]])
def test_piaacs_method_as_a_factor(labels, by_command):
    replicates = W * factors(80)
    data = {"y": Y, "SPFWT0": W, "VENREPS": 80, "VEFAYFAC": 0, **numbered("SPFWT", replicates)}
    data = pd.DataFrame(data | {"VEMETHODN": pd.Categorical([labels[1]] * N, labels)})
    assert total(data, preset="piaac") == by_command(data, "--preset piaac") == expected(replicates, 1)


def test_value_labels_on_the_columns_of_the_design(tmp_path, run):
    zone, half = np.arange(N) // 12 + 1.0, np.arange(N) % 2.0
    data = pd.DataFrame({"y": Y, "TOTWGT": W, "JKZONE": zone, "JKREP": half})
    labels = {"JKREP": {0: "Weight set to zero", 1: "Weight doubled"}}
    pyreadstat.write_sav(data, file := tmp_path / "a.sav", variable_value_labels=labels)
    right = expected(np.array([np.where(zone == z, 2 * W * half, W) for z in range(1, 6)]), 1)
    assert total(sppb.read(file), preset="timss-2011") == right
    assert total(data.astype({"JKREP": int}).astype({"JKREP": "category"}), preset="timss-2011") == right
    (row,) = run("indicator", file, "-c y --name total --preset timss-2011 --format json").rows
    assert (row["estimate"], row["mse"]) == right


@pytest.mark.filterwarnings("ignore:Columns of one name")
def test_the_scfs_two_files(tmp_path, run):
    family, drawn = np.arange(1, N + 1), np.random.default_rng(3).poisson(1, (999, N))
    main = {"YY1": family.repeat(5), "Y1": (10 * family[:, np.newaxis] + [1, 2, 3, 4, 5]).ravel()}
    pd.DataFrame(main | {"WGT": W.repeat(5) / 5, "y": Y.repeat(5)}).to_csv(first := tmp_path / "a.csv", index=False)
    others = pd.DataFrame(
        {"yy1": family, "y1": 10 * family + 1, **numbered("wt1b", [W] * 999), **numbered("mm", drawn)}
    )
    others.to_csv(second := tmp_path / "b.csv", index=False)
    right = pytest.approx((W @ Y, np.var(W * drawn @ Y, ddof=1)))
    table = sppb.read(first, join=second, on="YY1")
    assert total(table, preset="scf") == right
    (row,) = run("indicator", first, "--join", second, "--on YY1 -c y --name total --preset scf --format json").rows
    assert (row["estimate"], row["mse"]) == right
    with pytest.warns(sppb.UnreliableWarning, match="lack MM1 to MM999"):
        sppb.Sample(table.drop(numbered("mm", drawn)), preset="scf")


@pytest.mark.parametrize("name", ["ASEREA0{}", "MSMMAT0{}", "PSPPHY0{}", "BSSSCI0{}", "PV{}CIL", "PV{}CT", "PVLIT{}"])
def test_plausible_values(name):
    data = {"TOTWGT": W, "JKZONE": np.arange(N) // 12, "JKREP": np.arange(N) % 2}
    sample = sppb.Sample(data | {name.format(m): Y + m for m in range(1, 6)}, preset="timss")
    stem = name.replace("0{}", "").replace("PV", "").replace("{}", "").lower()
    assert sppb.indicator(sample, stem, "mean").estimate == pytest.approx(np.average(Y, weights=W) + 3)


@pytest.mark.parametrize(
    ("preset", "weight", "stratum", "cluster"),
    [
        ("nhanes", "WTMEC2YR", "SDMVSTRA", "SDMVPSU"),
        ("nhis", "WTFA_A", "PSTRAT", "PPSU"),
        ("brfss", "_LLCPWT", "_STSTR", "_PSU"),
        ("brfss", "X_LLCPWT", "X_STSTR", "X_PSU"),
        ("ess", "anweight", "stratum", "psu"),
    ],
)
def test_design_columns(preset, weight, stratum, cluster, by_command):
    data = {"y": Y, weight: W, stratum: np.arange(N) // 18, cluster: np.arange(N) // 6}
    right = total(data, weights=weight, strata=stratum, clusters=cluster, single_unit="adjust")
    assert total(data, preset=preset) == right == pytest.approx(by_command(data, f"--preset {preset}"))
    with pytest.raises(sppb.InputError, match="Leave out `strata=`"):
        total(data, preset=preset, strata=stratum)


def test_nhanes_leaves_the_choice_of_weight_to_the_user():
    data = {"y": Y, "WTINT2YR": 2 * W, "WTMEC2YR": W, "SDMVSTRA": np.arange(N) // 20, "SDMVPSU": np.arange(N) % 2}
    with pytest.raises(sppb.InputError, match=r"WTINT2YR, WTMEC2YR.*`weights=`"):
        total(data, preset="nhanes")
    assert total(data, preset="nhanes", weights="WTMEC2YR")[0] == pytest.approx(W @ Y)
