"""How a release shows a table: its titles, the labels of its codes, its units and its rounding."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sppb.estimands.headings import Headings
from sppb.indicators.choosing import indicator_named
from sppb.inference.figures import Estimates
from sppb.jobs.arguments import number_or_name
from sppb.results.result import Result
from sppb.results.wide import check_layout
from sppb.results.writing.columns import figure_names
from sppb.results.writing.display import label_cell, label_cells
from sppb.samples.design.variables import as_list
from sppb.samples.grouping import Whole
from sppb.support.arrays import Floats
from sppb.support.columns import Objects, for_distinct, keys_of
from sppb.support.errors import InputError, unknown_name

LAYOUTS, CHARTS = ("long", "wide"), ("dots", "curve", "lorenz")
KINDS_OF_FIGURE = re.compile(r"P[\d.]+|quantile|proportion|ratio|coefficient")
CATEGORY_IN_A_TERM = re.compile(r"(?:C\()?([^:\[,()]+)(?:,[^\[]*)?\)?\[(?:T\.)?([^\]]*)\]")
INTERACTION = re.compile(r":(?![^\[(]*[\])])")  # A colon outside brackets.


def _code(label: Any) -> float | str:
    """1, 1.0 and 01 are one code."""
    code = number_or_name(text := label_cell(label))
    return code if isinstance(code, float) and abs(code) < 2**53 else text


def _for_figures(setting: Any, headings: Headings) -> Objects:
    """A setting is one value, or has one for some figures, by their names."""

    def own(name: str, statistic: str) -> Any:
        return setting.get(name, setting.get(statistic)) if isinstance(setting, dict) else setting

    return for_distinct(own, figure_names(headings), headings.statistic)


def _with_headings(result: Result, change: Callable[[Headings], Headings], what: str) -> Result:
    def changed(rows: Estimates) -> Estimates:
        return Estimates(change(rows.headings), rows.figures, tuple(map(changed, rows.imputations)))

    rows, seen = changed(result._rows), dict[tuple[Any, ...], int]()
    old, new = result._rows.headings, rows.headings
    for k, key in enumerate(
        keys_of(new.variable, new.statistic, figure_names(new), *map(label_cells, new.labels.values()))
    ):
        other = seen.setdefault(key, k)
        if (other != k and old.in_words(other) != old.in_words(k)) or len(new.labels) < len(old.labels):
            raise InputError(
                f"The {what} give two things in ({old.in_words(other)}) and ({old.in_words(k)}) the same name. Make "
                "them differ. To merge categories, make a column with `derive=`."
            )
    return replace(result, _rows=rows)


@dataclass(frozen=True)
class Looks:
    """The keys of a table that change no figure. `labels` has the text of each code of some columns."""

    sheet: str
    title: str
    note: str | None
    labels: Mapping[str, Mapping[float | str, str]]
    names: Mapping[str, str]
    is_wide: bool
    show: str | None
    decimals: Any
    scale: Any
    chart: bool | str
    against: str | None

    def label(self, column: str, label: Any) -> Any:
        text = self.labels[column].get(_code(label), label) if column in self.labels else label
        return Whole(text) if isinstance(label, Whole) else text

    def row_name(self, name: Any, by: list[str]) -> Any:
        """A row of a comparison may be named by its codes, as by its labels."""
        if isinstance(name, Mapping):
            return {column: self.label(column, code) for column, code in name.items()}
        return next((label for column in by if (label := self.label(column, name)) is not name), name)

    def _category(self, variable: str, statistic: str, category: Any) -> Any:
        def spelled(term: re.Match[str]) -> str:
            label = self.label(term[1], term[2])
            return (
                f"{self.names.get(term[1], term[1])}: {label}" if {*self.labels, *self.names} & {term[1]} else term[0]
            )

        if not isinstance(category, str):  # It is none, or a share of the median.
            return category
        if statistic != "coefficient":
            return self.label(variable, category)
        return " × ".join(self.name(CATEGORY_IN_A_TERM.sub(spelled, one)) for one in INTERACTION.split(category))

    def labelled(self, result: Result) -> Result:
        def change(headings: Headings) -> Headings:
            labels = {name: for_distinct(partial(self.label, name), own) for name, own in headings.labels.items()}
            category = for_distinct(self._category, headings.variable, headings.statistic, headings.category)
            return headings.changed(labels=labels, category=category)

        return _with_headings(result, change, "labels") if self.labels or self.names else result

    def name(self, text: Any) -> Any:
        return self.names.get(text, text)

    def renamed(self, result: Result) -> Result:
        def change(headings: Headings) -> Headings:
            names = {
                key: for_distinct(self.name, getattr(headings, key)) for key in ("variable", "statistic", "category")
            }
            has_own_name = names["category"].astype(bool) & ("poverty_line" not in headings.details)
            names["statistic"] = np.where(has_own_name, headings.statistic, names["statistic"])
            return headings.changed(labels={self.name(name): own for name, own in headings.labels.items()}, **names)

        return _with_headings(result, change, "names") if self.names else result

    def decimals_of(self, result: Result) -> Objects:
        return _for_figures(self.decimals, result._rows.headings)

    def scales_of(self, result: Result) -> Floats:
        return np.nan_to_num(_for_figures(self.scale, result._rows.headings).astype(float), nan=1.0)

    def scaled(self, result: Result) -> tuple[Result, list[str]]:
        """The figures in other units, and notes that say so. Only what a table or a chart shows is scaled."""
        (headings, figures, _), scaled = result._rows, dict[float, dict[str, None]]()
        factors = self.scales_of(result)
        for factor, statistic in dict.fromkeys(keys_of(factors, headings.statistic)):
            scaled.setdefault(factor, {})[self.name(statistic)] = None
        notes = [
            f"Multiplied by {factor:g}: {'all figures' if len(scaled) == 1 else ', '.join(names)}"
            for factor, names in scaled.items()
            if factor != 1
        ]
        return replace(result, _rows=Estimates(headings, figures.times(factors))), notes


def _each_value(setting: Any) -> list[Any]:
    for name in setting if isinstance(setting, dict) else ():
        if not KINDS_OF_FIGURE.fullmatch(name):
            indicator_named(name)
    return list(setting.values()) if isinstance(setting, dict) else [setting]


def looks_of(given: Mapping[str, Any]) -> Looks:
    layout, show = given.get("layout", "wide" if "show" in given else "long"), given.get("show")
    if layout not in LAYOUTS:
        raise InputError(unknown_name("layout", layout, LAYOUTS))
    for decimals in _each_value(given.get("decimals")) or [None]:
        check_layout(show or "estimate", decimals)
    if not all(0 < factor < math.inf for factor in _each_value(given.get("scale", 1))):
        raise InputError(f"`scale=` takes a positive number, such as 100 for percent, not {given['scale']!r}.")
    if isinstance(chart := given.get("chart", "against" in given), str) and chart not in CHARTS:
        raise InputError(unknown_name("kind of chart", chart, CHARTS))
    if chart == "curve" and {"name", "of", "numerator"} & given.keys():
        raise InputError('A curve is drawn through quantiles, and this table has none. Give chart = "dots".')
    cut = {*given.get("cut", {}), *given.get("ntiles", {})}
    for column in {name for key in ("by", "by_each", "of") for name in as_list(given.get(key))} - cut:
        if isinstance(given["labels"].get(column), list):
            raise InputError(f'A list does not say which code of {column!r} has which label. Write {{ 1 = "..." }}.')
    # A list names the bands of a cut, which has been done, or the groups of `ntiles`. Codes may start anywhere.
    labels = {
        column: {_code(code): text for code, text in (own.items() if isinstance(own, dict) else enumerate(own, 1))}
        for column, own in given["labels"].items()
        if isinstance(own, dict) or column in given.get("ntiles", {})
    }
    is_relative = given.get("percent") or "ratio" in given
    return Looks(
        given["sheet"],
        given.get("title", given["sheet"]),
        given.get("note"),
        labels,
        given["names"],
        layout == "wide",
        show,
        given.get("decimals"),
        None if is_relative else given.get("scale"),
        chart,
        given.get("against"),
    )
