"""Flags, comparisons and files from the command line equal those from Python."""

import re

import openpyxl
import pytest
from helpers import HOUSEHOLDS, ROOT, households

import sppb

EARLIER = ROOT / "examples" / "households-earlier.csv"
DESIGN = "-c income --weights weight --strata region --clusters village --n-resamples 50 --seed 1"
COMMAND = ("quantile", HOUSEHOLDS, DESIGN, "--by region")
QUICK = {"by": "region", "n_resamples": 50, "rng": 1}


@pytest.mark.parametrize(
    ("flags", "table"),
    [
        ("--show margin --decimals -1", lambda result: result.wide("margin", -1)),
        ("--wide", lambda result: result.wide()),
        ("--pairwise", lambda result: result.pairwise()),
        ("--test-equality --across region", lambda result: result.test_equality()),
        ("--difference Coast region=Lakes", lambda result: result.difference("Coast", "Lakes")),
        ("--ratio 0.90 0.5 --wide", lambda result: result.ratio(0.9, 0.5).wide()),
        ("--format markdown", lambda result: result.to_markdown()),
        ("--format latex", lambda result: result.to_latex()),
        ("--format html", lambda result: result.to_html()),
    ],
)
def test_tables(run, flags, table):
    result = sppb.quantile(households(), "income", [0.5, 0.9], reliability="nchs", suppress=True, **QUICK)
    assert run(*COMMAND, "-p 0.5 -p 0.9 --reliability nchs --suppress", flags).out == f"{table(result)}\n"


def test_the_curve(run):
    curve = sppb.quantile_curve(households(), "income", n_resamples=50, rng=1)
    assert [row["low"] for row in run("quantile-curve", HOUSEHOLDS, DESIGN, "--format json").rows] == curve.low.tolist()


def test_a_change_from_a_file_with_other_names(run, tmp_path):
    (renamed := tmp_path / "old.csv").write_text(EARLIER.read_text().replace("weight", "w2019"))
    old = sppb.Sample(sppb.read(renamed), weights="w2019", clusters="village")
    change = sppb.change(*(sppb.quantile(sample, "income", **QUICK) for sample in (households(), old)))
    assert run(*COMMAND, "--change-from", renamed, "--earlier weights=w2019 --earlier strata=").out == f"{change}\n"


def test_the_extension_sets_the_format(run, tmp_path):
    for name in ("a.xlsx", "a.md", "a.tex", "a.html"):
        assert run(*COMMAND, "-o", tmp_path / name)[:2] == (0, "")
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["Estimates"]["B2"].value == "Capital"
    assert "|:--" in (tmp_path / "a.md").read_text()
    assert (tmp_path / "a.tex").read_text().startswith(r"\begin{tabular}")
    assert (tmp_path / "a.html").read_text().startswith("<!DOCTYPE html>")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--suppress", "Set --reliability"),
        ("--pairwise", "Form some with --by"),
        ("--by g --pairwise --test-equality", "one at a time"),
        ("--by g --test-equality --wide", "no wide layout"),
        ("--across g", "--across belongs to"),
        ("--format xlsx", "--output"),
        ("-o a.xls", ".xlsx"),
        ("--plot-kind dots", "--plot"),
        ("--plot a.png --plot-kind pie", "dots"),
        ("--earlier weights=w", "--change-from"),
        ("--change-from b.csv --earlier wieghts=w", "weights"),
        ("--change-from b.csv --earlier rho=high", "a number"),
        ("--change-from b.csv --calibrate-to totals.json", "describes the later file"),
    ],
)
def test_bad_flags_are_refused_before_the_file_is_read(run, flags, message):
    ran = run("quantile absent.csv -c y", flags)
    assert (ran.status, ran.out) == (1, "")
    assert message in ran.err


def test_the_earlier_file_is_not_overwritten(run, tmp_path):
    (earlier := tmp_path / "old.csv").write_bytes(EARLIER.read_bytes())
    assert run(*COMMAND, "--change-from", earlier, "-o", earlier).status == 1
    assert earlier.read_bytes() == EARLIER.read_bytes()


def test_several_indicators_and_two_groups(run):
    groups, names = ["tenure == tenant", "tenure == owner"], ["mean", "median-gap", "poverty-gap"]
    result = sppb.indicator(households(), "income", names, between=groups, **QUICK)
    flags = ["--name", "mean, median-gap", "--name", "poverty-gap", "--between", groups[0], "--between", groups[1]]
    assert run("indicator", *COMMAND[1:], flags).out == f"{result}\n"
    assert "Give --between a condition" in run("indicator absent.csv -c y --name median-gap").err


@pytest.mark.filterwarnings("always::sppb.UnreliableWarning")
def test_a_warning_is_shown_once(run, tmp_path):
    printed, saved = run(*COMMAND, "-p 0.95"), run(*COMMAND, "-p 0.95 -o", tmp_path / "a.md")
    assert (printed.out.count("beyond the quantile"), printed.err) == (1, "")
    assert saved.err.count("beyond the quantile") == 1


def test_the_help_groups_the_flags(run):
    own, _, others = run("ratio --help").out.partition("Whom the figures are about:")
    assert re.findall(r"^  (--[\w-]+|-c)", own, re.MULTILINE) == ["-c", "--denominator"]
    assert "--strata" in others.partition("The design:")[2].partition("Calibration:")[0]
