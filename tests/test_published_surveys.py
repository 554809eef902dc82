"""R's figures on public survey files, which lie beside the checkout or nowhere. Their README describes the designs."""

import csv
import itertools
import math
from functools import cache

import pytest
from helpers import ROOT

import sppb

FOLDER = ROOT.parent / "shared" / "data" / "surveys"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the survey files are not here")

NHANES = {"strata": "SDMVSTRA", "clusters": "SDMVPSU"}
DESIGNS = {
    "HINCP": {"preset": "acs-household"},
    "TOTALDOL": {"preset": "recs-2015"},
    "PV1MATH": {"weights": "W_FSTUWT", "replicates": sppb.ReplicateWeights("W_FSTR*", "fay", rho=0.5)},
    "ASMMAT1": {"weights": "TOTWGT", "replicates": sppb.ReplicateWeights("RW*", "jk2")},
    "income1": {"weights": "wgt1", "replicates": sppb.ReplicateWeights("wt1b*", "bootstrap")},
    "RIDAGEYR": {"weights": "WTINT2YR", **NHANES},
    "BMXBMI": {"weights": "WTMEC2YR", **NHANES},
    "LBXGLU": {"weights": "WTSAF2YR", **NHANES},
    "ing_aut_hog": {"weights": "expr", "strata": "estrato", "clusters": "cod_upm", "single_unit": "adjust"},
    "gastot_hd": {"weights": "fe", "strata": "varstrat", "clusters": "varunit"},
    "expenditure": {"clusters": "commune", "population_size": math.inf},
}
IMPUTED = {
    "PV{m}MATH": ("math", {"preset": "pisa"}),
    "ASMMAT{m}": ("asmmat", {"preset": "timss-2011"}),
    "income{m}": ("y", {**DESIGNS["income1"], "weights": "w", "imputations": {"y": "income*", "w": "wgt*"}}),
}


@cache
def table(file):
    return sppb.read(FOLDER / file)


def compared(reference, variable, column, design, **options):
    """Each of R's rows for a variable, with ours."""
    with (FOLDER / reference).open() as file:
        rows = [row for row in csv.DictReader(file) if row["variable"] == variable]
    sample = sppb.Sample(table(rows[0]["file"]), **design)
    for by, group in itertools.groupby(rows, lambda row: row["by"]):
        theirs = list(group)
        levels = sorted({float(row["p"]) for row in theirs})
        result = sppb.quantile(sample, column, levels, by=by or None, n_resamples=2, **options)
        ours = {
            (str(r.get(by, "")), r["p"]): r | {"df": df} for r, df in zip(result.to_dicts(), result.df, strict=True)
        }
        yield from ((row, ours[row["level"], float(row["p"])]) for row in theirs)


def assert_agree(pairs, **columns):
    for theirs, ours in pairs:
        expected = {name: float(theirs[key] or "nan") for name, key in columns.items()}
        assert {name: ours[name] for name in columns} == pytest.approx(expected, rel=1e-6, nan_ok=True), theirs


@pytest.mark.parametrize("variable", DESIGNS)
def test_one_imputation(variable):
    case = ("reference.csv", variable, variable, DESIGNS[variable])
    assert_agree(compared(*case), estimate="estimate_hf2", n="n")
    figures = {"standard_error": "woodruff_se", "low": "woodruff_low", "high": "woodruff_high", "df": "df"}
    assert_agree(compared(*case, rule="math", bandwidth="woodruff-r"), estimate="estimate_math", **figures)
    if "clusters" not in DESIGNS[variable]:
        assert_agree(compared(*case, rule="math", bandwidth="none"), standard_error="direct_se")


@pytest.mark.parametrize("variable", IMPUTED)
def test_five_imputations(variable):
    case = ("reference_imputed.csv", variable, *IMPUTED[variable])
    direct = list(compared(*case, rule="math", bandwidth="none"))
    assert_agree(direct, estimate="estimate", standard_error="direct_se")
    assert_agree(compared(*case, rule="math", bandwidth="woodruff-r"), standard_error="woodruff_se")
    # R's degrees of freedom are Rubin's, which follow from the share of the variance.
    for theirs, ours in direct:
        assert ours["imputation_share"] == pytest.approx(math.sqrt(4 / float(theirs["df"])), rel=1e-6, abs=1e-12)
