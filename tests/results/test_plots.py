"""Pictures show the result's own figures, and their text neither overlaps nor leaves the page."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest
from helpers import HOUSEHOLDS, households
from matplotlib.figure import Figure

import sppb

QUICK = {"n_resamples": 50, "rng": 1}


def legible_texts(figure):
    """The texts of a figure, once it is clear that they can all be read."""
    figure.draw_without_rendering()
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.texts)]
    for axes in figure.axes:
        texts += [*axes.texts, axes.title, axes.xaxis.label, axes.yaxis.label]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = [tick for tick in axis.get_major_ticks(len(axis.get_ticklocs())) if low <= tick.get_loc() <= high]
            texts += [label for tick in ticks for label in (tick.label1, tick.label2)]
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_visible() and text.get_text()]
    for text, box in boxes:
        assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners()), text
    for (first, a), (second, b) in combinations(boxes, 2):
        assert not a.padded(-0.5).overlaps(b), (first, second)
    return [text for text, _ in boxes]


def test_fifty_long_labels_over_nine_orders_of_magnitude(tmp_path, rng):
    names = [f"Manufacture of $ fabricated_metal products, except machinery and equipment ${k}" for k in range(50)]
    y = np.logspace(-2, 7, 50)[rng.permutation(50)] * rng.lognormal(0, 0.2, (20, 50))
    y[:, 7] = np.nan
    sample = sppb.Sample({"y": y.ravel(), "g": names * 20}, population_size=10**5)
    result = sppb.quantile(sample, "y", by="g", **QUICK)
    figure = result.plot(tmp_path / "a.png")
    (axes,) = figure.axes
    assert axes.get_xscale() == "log"
    values, heights = axes.lines[0].get_data()
    assert values[np.argsort(heights)].tolist() == sorted(result.estimate[np.isfinite(result.estimate)], reverse=True)
    by_name = {row["g"]: row["estimate"] for row in result.to_dicts()}
    labels = [label.get_text().replace("\n", " ") for label in axes.get_yticklabels()]
    assert [by_name[labels[height]] for height in heights] == values.tolist()
    assert labels[-1] == names[7]
    assert "no estimate" in legible_texts(figure)


@pytest.mark.parametrize(("kind", "panels"), [("dots", 2), ("curve", 6), ("replicates", 4)])
def test_a_suppressed_row_is_named_and_not_drawn(tmp_path, kind, panels):
    sample = households(few=np.repeat(["Islands", "Mainland"], [24, 772]))
    by = "few" if kind == "replicates" else "region"
    result = sppb.quantile(sample, "income", [0.25, 0.5], by=by, reliability="nchs", suppress=True, **QUICK)
    figure = result.plot(tmp_path / "a.svg", kind)
    assert len(figure.axes) == panels
    hidden = [axes for axes in figure.axes if any("suppressed" in text.get_text() for text in axes.texts)]
    assert len(hidden) == (1 if kind == "curve" else 2)
    if kind == "dots":
        drawn = [value for axes in figure.axes for value in axes.lines[0].get_xdata()]
        assert sorted(drawn) == sorted(result.estimate[np.isfinite(result.estimate)])
    else:
        assert not any(np.isfinite(line.get_ydata()).any() for axes in hidden for line in axes.lines)
        assert not any(axes.patches for axes in hidden)


def test_a_curve_is_drawn_with_its_band(tmp_path):
    sample = households(g=np.tile(["_first", "$x^$"], 398))
    curve = sppb.quantile_curve(sample, "income", [0.1, 0.5, 0.9], by="g", **QUICK)
    figure = curve.plot(tmp_path / "a.pdf")
    (axes,) = figure.axes
    assert {text.get_text() for text in axes.get_legend().texts} == {"_first", "$x^$"}
    assert [value for line in axes.lines for value in line.get_ydata()] == curve.estimate.tolist()
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {*curve.low[:3], *curve.high[:3]}
    assert "Shaded: 95% simultaneous band." in legible_texts(figure)


@pytest.mark.parametrize(
    ("kind", "by", "title"),
    [
        ("dots", ["g", "tenure"], "income, P50, by g, tenure"),
        ("curve", "g", "income, by g"),
        ("curve", "code", "income, code: 1"),
        ("curve", None, "income"),
    ],
)
def test_a_title_says_what_the_codes_stand_for(tmp_path, kind, by, title):
    sample = households(g=np.arange(796) % 2, code=np.arange(796) % 5 + 1)
    result = sppb.quantile(sample, "income", [0.5, 0.75], by=by, **QUICK)
    assert result.plot(tmp_path / "a.svg", kind).axes[0].get_title() == title


@pytest.mark.parametrize("kind", ["curve", "dots"])
@pytest.mark.parametrize("lowest", [0, -1e6])
def test_an_axis_over_many_decades_and_zero_is_legible(tmp_path, rng, kind, lowest):
    y = np.where(rng.random(2000) < 0.2, lowest, 10 ** rng.uniform(-2, 7, 2000))
    result = sppb.quantile(sppb.Sample({"y": y}, population_size=10**5), "y", np.arange(1, 20) / 20, **QUICK)
    figure = result.plot(tmp_path / "a.svg", kind)
    assert "symlog" in (figure.axes[0].get_xscale(), figure.axes[0].get_yscale())
    assert {"0", "logarithmic scale"} <= set(legible_texts(figure))


@pytest.mark.parametrize(("spread", "scale"), [(1, "linear"), (5, "log")])
def test_the_curves_of_one_column_share_a_kind_of_axis(tmp_path, rng, spread, scale):
    g = np.arange(5000) % 5
    y = rng.lognormal(0, np.where(g == 0, spread, 1))
    y[(g == 1) & (rng.random(5000) < 0.15)] *= 1e-4  # A few tiny values alone do not call for logarithms.
    result = sppb.quantile_curve(sppb.Sample({"y": y, "g": g}, population_size=10**6), "y", by="g", **QUICK)
    assert [axes.get_yscale() for axes in result.plot(tmp_path / "a.svg").axes] == [scale] * 5


def test_many_levels_make_a_curve_that_claims_no_band(tmp_path):
    result = sppb.quantile(households(), "income", np.arange(1, 20) / 20, by="tenure", **QUICK)
    note, method = result.pairwise().plot(tmp_path / "a.svg").texts
    assert method.get_text() == "Method: linearised"
    assert note.get_text() == "Shaded: 95% simultaneous intervals, each for one level."


def test_one_estimate_keeps_its_histogram(tmp_path):
    (axes,) = sppb.quantile(households(), "income", **QUICK).plot(tmp_path / "a.png").axes
    assert sum(bar.get_height() for bar in axes.containers[0]) == 50


def test_pictures_that_cannot_be_drawn(tmp_path):
    result = sppb.indicator(households(), "income", "iqr", by="region", **QUICK)
    for name, kind, message in [("a.png", "curve", "Draw dots"), ("a.png", "pie", "dots"), ("a.doc", None, "png")]:
        with pytest.raises(sppb.InputError, match=message):
            result.plot(tmp_path / name, kind)
    assert not list(tmp_path.iterdir())


def test_domains_keep_their_own_order_and_empty_ones_are_left_out(tmp_path):
    size, grades = np.arange(796) % 12, ["low", "middle", "high"]
    table = sppb.read(HOUSEHOLDS).with_columns(
        size=size, grade=pl.Series([grades[k % 3] for k in size], dtype=pl.Enum(grades))
    )
    sample = sppb.Sample(table, weights="weight")
    for by, where, lines in [("size", "size > 7", ["8", "9", "10", "11"]), ("grade", None, grades)]:
        (axes,) = sppb.quantile(sample, "income", by=by, where=where).plot(tmp_path / "a.png").axes
        assert [label.get_text() for label in axes.get_yticklabels()] == lines


def test_rows_with_a_flag_or_a_warning_look_different(tmp_path):
    for options in ({"reliability": "nchs"}, {"p": 0.9}):
        result = sppb.quantile(households(), "income", by="region", **options)
        marked = {
            x: line.get_color() for line in result.plot(tmp_path / "a.png").axes[0].lines for x in line.get_xdata()
        }
        assert marked[result["Islands"].estimate] != marked[result["Capital"].estimate]


@pytest.mark.parametrize("kind", ["dots", "curve", "replicates"])
def test_a_title_and_the_users_axes(tmp_path, kind):
    result, title = sppb.quantile(households(), "income", 0.5 if kind == "replicates" else [0.3, 0.6]), "In $ and $^"
    assert title in legible_texts(result.plot(tmp_path / "a.png", kind, title=title))
    left, right = (figure := Figure()).subplots(1, 2)
    assert result.plot(kind=kind, ax=right, title=title) is figure
    assert (left.has_data(), right.has_data(), right.get_title()) == (False, True, title)
    assert (figure.axes, figure.texts, figure.legends) == ([left, right], [], [])


def test_several_panels_in_the_users_axes():
    result = sppb.quantile(households(), "income", [0.3, 0.6], by="tenure")
    assert all(axes.has_data() for axes in result.plot(ax=Figure().subplots(2)).axes)
    assert [axes.has_data() for axes in result.plot(ax=Figure().subplots()).axes] == [False, True, True]
    with pytest.raises(sppb.InputError, match="2 panels"):
        result.plot(ax=Figure().subplots(3))
