"""Each format is read back by another program's reader. Numbers stay numbers, and labels stay text."""

import html
import re
import sys
import xml.etree.ElementTree as ET

import numpy as np
import openpyxl
import pytest
from helpers import HOUSEHOLDS, ROOT, households, read_csv
from markdown_it import MarkdownIt

import sppb

LABELS = ["=1+1", "<b>", "50%_a", "a|b", "*x* _y_ `z`", "[a](b)", "\\input{x}", "$1 & #2 ~^", "007", "<r>x</r>", "&lt;"]


@pytest.fixture(scope="module")
def odd():
    table = {"y": np.arange(110.0) ** 1.5, "=g": LABELS * 10}
    return sppb.quantile(sppb.Sample(table, population_size=5000), "y", by="=g", n_resamples=20, rng=7)


@pytest.fixture(scope="module")
def flagged():
    options = {"reliability": ["nchs", "caution: n < 100"], "suppress": True, "n_resamples": 50, "rng": 1}
    return sppb.quantile(households(), "income", [0.25, 0.5], by="region", where="income > 0", **options)


def labels_in_html(text):
    """The second column, whose cells must hold no markup."""
    cells = [row[1] for row in ET.fromstring(f"<all>{text}</all>").iter("tr")]
    assert not any(len(cell) for cell in cells)
    return [cell.text for cell in cells]


def test_labels_in_html_and_markdown(odd):
    expected = ["=g", *odd.to_pandas()["=g"]]
    assert sorted(expected[1:]) == sorted(LABELS)
    assert labels_in_html(odd._repr_html_()) == expected
    assert labels_in_html(MarkdownIt().enable("table").render(odd.to_markdown())) == expected


def test_labels_in_latex(odd):
    lines = [line for line in odd.to_latex().splitlines() if line.endswith(r"\\")]
    cells = [re.split(r"(?<!\\)&", line)[1].strip() for line in lines]
    assert {r"50\%\_a", r"\textless{}b\textgreater{}", r"\textbackslash{}input\{x\}", "=1+1"} <= set(cells)
    assert r"\$1 \& \#2 \textasciitilde{}\textasciicircum{}" in cells
    assert r"95\%" in odd.to_latex()


def test_labels_in_a_workbook(odd, tmp_path):
    odd.to_excel(tmp_path / "a.xlsx")
    column = openpyxl.load_workbook(tmp_path / "a.xlsx")["Estimates"]["B"]
    assert [(cell.value, cell.data_type) for cell in column] == [(text, "s") for text in ["=g", *odd.to_pandas()["=g"]]]


def test_a_workbook_holds_the_numbers_and_how_they_were_made(flagged, tmp_path):
    flagged.save(tmp_path / "a.XLSX")
    book = openpyxl.load_workbook(tmp_path / "a.XLSX")
    names, *rows = book["Estimates"].values
    for row, record in zip(rows, flagged.to_dicts(), strict=True):
        assert names == tuple(record)
        for cell, value in zip(row, record.values(), strict=True):
            assert cell == (None if value != value else pytest.approx(value) if isinstance(value, float) else value)
    about = dict(book["About"].values)
    assert [about[key] for key in ("Design", "Seed", "Subset")] == [flagged.design, 1, "income > 0"]
    assert about["Version"] == f"sppb {sppb.__version__}"
    assert f"Method: {about['Method']}" in str(flagged)


def test_the_new_columns_follow_the_released_ones(flagged):
    assert list(flagged.to_pandas())[-7:] == ["warning", "cv", "df", "design_effect", "domain_size", "flag", "method"]
    assert flagged.to_polars()["flag"].to_list() == list(flagged.flag)
    assert max(map(len, str(flagged).split("\n\n")[1].splitlines())) <= 100


def test_the_new_columns_against_r():
    """survey 4.1.1's `svymean` and `svytotal`, with `deff = "replace"`."""
    result = sppb.indicator(households(), "income", ["mean", "total"], rng=1)
    assert result.design_effect == pytest.approx([1.51475076256, 2.13371042068])
    assert result.cv * result.estimate == pytest.approx([998.8679687896, 1.30616413728e9])
    assert result.df.tolist() == [70, 70]
    assert result.domain_size == pytest.approx(read_csv(HOUSEHOLDS)["weight"].sum())


def test_the_new_columns_on_replicate_weights_and_imputations():
    pupils, replicates = sppb.read(ROOT / "examples" / "pupils.csv"), sppb.ReplicateWeights("rep*", "jk1")
    sample = sppb.Sample(pupils, weights="weight", replicates=replicates, imputations={"score": "score*"})
    pooled, each = (sppb.quantile(sample, column) for column in ("score", [f"score{m}" for m in range(1, 6)]))
    assert pooled.design_effect == pytest.approx(each.design_effect.mean() * pooled.mse / each.mse.mean())
    assert pooled.domain_size == pytest.approx(9912, abs=0.5)


def test_a_terminal_gets_fewer_columns_than_a_report():
    result = sppb.quantile(households(df=["a" * 45, "b"] * 398), "income", by="df")
    names = str(result).split("\n\n")[1].splitlines()[0]
    assert names.split() == ["variable", "df", "p", "estimate", "standard_error", "low", "high", "n"]
    assert "bandwidth" in result.to_markdown().split("\n\n")[2]


def test_a_domain_column_may_have_the_name_of_a_new_one():
    result = sppb.quantile(households(flag=np.arange(796) % 2), "income", by="flag", reliability="n < 500", rng=1)
    assert [(row["flag"], row["result_flag"]) for row in result.to_dicts()] == [
        (k, "unreliable: n < 500") for k in (0, 1)
    ]


def test_the_wide_layout(flagged):
    wide = flagged.wide().to_pandas()
    assert wide["region"].tolist() == ["Capital", "Coast", "Highlands", "Islands", "Lakes", "Plains"]
    np.testing.assert_array_equal(wide[["P25", "P50"]].to_numpy().ravel(), flagged.estimate)
    np.testing.assert_array_equal(wide["P50_standard_error"], flagged.standard_error[1::2])
    assert wide["P50_flag"][2] == "caution: n < 100"
    assert re.search(r"Islands +x \[2\] +x \[2\] +24\n", str(flagged.wide()))
    assert html.escape("2: suppressed: n < 30") in flagged.wide().to_html()


def test_formats_that_cannot_be_written(flagged, tmp_path, monkeypatch):
    with pytest.raises(sppb.InputError, match="format="):
        flagged.save(tmp_path / "a.docx")
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    with pytest.raises(sppb.SppbError, match=r"sppb\[tables\]"):
        flagged.save(tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())


def test_margins_and_intervals_have_the_same_decimals_down_a_column():
    result = sppb.quantile(households(), "income", [0.25, 0.5], by="region", confidence_level=0.9)
    coast = result[{"region": "Coast", "p": 0.5}]
    assert coast.margin_of_error == pytest.approx((coast.high - coast.low) / 2)
    assert f"{coast.estimate:,.0f} ± {coast.margin_of_error:,.0f}" in str(result.wide(show="margin"))
    assert f"{coast.estimate:,.1f} ({coast.low:,.1f} to {coast.high:,.1f})" in str(result.wide("interval", 1))
    assert result.wide("margin", -2).to_dicts()[1]["P50_margin_of_error"] == round(coast.margin_of_error, -2)
    scaled = sppb.quantile(
        households(y=np.arange(796) % 97 * np.repeat([1e-3, 50], 398), g=np.arange(796) // 398), "y", by="g"
    )
    assert len({len(digits) for digits in re.findall(r"\.(\d+)", str(scaled.wide()).partition("P50")[2])}) == 1
    with pytest.raises(sppb.InputError, match="Did you mean 'margin'"):
        result.wide(show="margins")


def test_a_result_is_a_sequence_of_results():
    result = sppb.quantile(households(), "income", [0.25, 0.5], by="region", reliability="nchs")
    assert (len(result), [row.estimate for row in result]) == (12, result.estimate.tolist())
    assert (result[-1].high, result[3]["low"], result["Islands"].flag[0]) == (
        result.high[-1],
        result.low[3],
        result.flag[6],
    )
    assert result[0.5].covariance() == pytest.approx(result.covariance()[1::2, 1::2])
    assert result[result.n > 100].to_dicts() == result[[0, 1, 2, 3, 8, 9, 10, 11]].to_dicts()
    assert result[:2].difference(0.5, 0.25).standard_error == pytest.approx(
        result.difference(0.5, 0.25).standard_error[0]
    )
    assert np.array([result, result])[1] is result
    with pytest.raises(IndexError):
        result[12]


def test_a_half_is_rounded_up_as_a_workbook_shows_it():
    result = sppb.quantile(sppb.Sample({"y": [0.0, 249, 251, 900]}, population_size=4), "y", [0.25, 0.5])
    assert str(result.wide("estimate", 0)).split()[-3:-1] == ["125", "250"]
    assert result.wide("estimate", -2).to_dicts()[0]["P50"] == 300
