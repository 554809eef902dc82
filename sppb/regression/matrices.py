"""From the terms of a formula to model matrices. Formulaic codes the terms, and sees only names that are made here."""

import inspect
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from sppb.regression.formulas import Formula
from sppb.samples.expressions.columns import Column, as_number, in_common
from sppb.samples.expressions.comparing import Matcher, Typed
from sppb.samples.expressions.evaluating import Evaluator
from sppb.samples.expressions.syntax import Node
from sppb.samples.labels import label_text
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, SppbError, unknown_name

SPLINES = ("bs", "cr", "poly")
SETTINGS = {"true": True, "false": False, "none": None}
FEWER_TERMS = "Merge categories, or leave out interactions."


class Matrix(NamedTuple):
    """Some rows of a model matrix, the name of each column, and the factors of the term that it belongs to."""

    values: Floats
    names: list[str]
    terms: list[tuple[str, ...]]


def _setting(node: Node) -> Any:
    """An argument of a spline or of C that is written out."""
    if node.kind == "list":
        return list(map(_setting, node.parts))
    if node.kind == "word" and node.name.lower() in SETTINGS:
        return SETTINGS[node.name.lower()]
    if node.parts or node.kind == "call":
        raise InputError("write out the value of each setting of a spline or of C.")
    return as_number(node.name) if node.kind == "number" else node.name


def _function(node: Node) -> str:
    """The function that makes a factor's columns from an expression, if it has one."""
    if node.kind != "call" or node.name not in (*SPLINES, "C"):
        return ""
    if not node.parts:
        raise InputError(f"{node.name} needs a column.")
    return node.name


def evaluated(formula: Formula, evaluator: Evaluator, names: Sequence[str]) -> dict[str, Column]:
    """The expression within each of some factors. That of a category has labels, and any other has numbers."""
    found = {}
    for name in names:
        function = _function(node := formula.factors[name])
        column = evaluator.value(node.parts[0] if function else node).of_size(evaluator.size)
        if function == "C":
            is_plain_flag = column.is_condition and not node.parts[0].parts
            column = (Column(name, column.floats(), column.known) if is_plain_flag else column).as_labels()
        elif function or name == formula.response or column.levels is None:
            column = Column(name, column.floats(), column.known, undefined=column.undefined)
        found[name] = column
    return found


def _categories(node: Node, columns: Sequence[Column]) -> list[str]:
    """The labels that the rows have, with the reference first."""
    own = in_common(columns)
    levels = own[0].levels or []
    used = np.unique(np.concatenate([one.cells for one in own])).tolist()
    labels, reference = [label_text(levels[k]) for k in used], []
    for part in node.parts[1:] if _function(node) else ():
        value = part.parts[0] if part.kind == "keyword" else part
        if part.name == "levels" and value.kind == "list":
            listed = list(map(label_text, _setting(value)))
            for label in (label for label in labels if label not in listed):
                raise InputError(f"the levels of C lack {label!r}. List them all.")
            labels = list(dict.fromkeys(listed))
        elif value.kind == "call" and value.name == "Treatment" and len(value.parts) < 2:
            typed = [_setting(one.parts[0] if one.kind == "keyword" else one) for one in value.parts]
            every = Column("", np.arange(len(levels)), np.ones(len(levels), np.bool_), levels, columns[0].codebook)
            rows = Matcher(every).equals([Typed(one, isinstance(one, str)) for one in typed])[0]
            reference = [label for k in np.flatnonzero(rows) if (label := label_text(levels[k])) in labels]
            if typed and not reference:
                raise InputError(unknown_name("reference category", typed[0], labels))
        else:
            raise InputError("C takes a column, and perhaps Treatment('label') or levels=[...].")
    return list(dict.fromkeys([*reference, *labels]))


@contextmanager
def _in_formulaic() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (SppbError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{re.sub(r'[.]$', '', str(error).partition(chr(10))[0])}.") from error


def _spline_settings(node: Node) -> tuple[Any, dict[str, Any], int]:
    """Formulaic's function for a spline, its arguments, and the most columns that it can have."""
    from formulaic.transforms import TRANSFORMS

    function: Any = TRANSFORMS[node.name]
    given = [_setting(part) for part in node.parts[1:] if part.kind != "keyword"]
    named = {part.name: _setting(part.parts[0]) for part in node.parts[1:] if part.kind == "keyword"}
    known = [name for name in inspect.signature(function).parameters if not name.startswith("_")][1:]
    for name in (name for name in named if name not in known):
        raise InputError(unknown_name(f"setting of {node.name}", name, known))
    settings = dict(zip(known, given, strict=False)) | named
    sizes = [settings.get("df") or 0, settings.get("degree", 3 if node.name == "bs" else 1)]
    if len(given) > len(known) or not all(isinstance(size, int) and size >= 0 for size in sizes):
        raise InputError(f"the df and the degree of {node.name} must be whole numbers.")
    most = max(sizes[0], sizes[1] + np.size(settings.get("knots") or [])) + 1
    limits.check(most - 1, limits.TERMS, "terms of a curve", "Ask for fewer.")
    return function, {"extrapolation": "na"} | settings if node.name == "bs" else settings, most


class Coding:
    """How the factors of a formula become columns. The categories are those of all the domains.

    Attributes:
        categories: The labels of each factor that has any.
    """

    def __init__(self, formula: Formula, factors: Sequence[Mapping[str, Column]]) -> None:
        """`factors` has those of each domain."""
        self._formula, names = formula, list(dict.fromkeys(name for term in formula.terms for name in term))
        self._alias = {name: f"factor{k}" for k, name in enumerate(names)}
        self.categories, widths = {}, dict.fromkeys(names, 1)
        for name in names:
            if factors[0][name].levels is not None:
                self.categories[name] = _categories(formula.factors[name], [own[name] for own in factors])
                widths[name] = len(self.categories[name]) - 1
            elif _function(formula.factors[name]):
                widths[name] = _spline_settings(formula.factors[name])[2] - 1
        # A term spans the contrasts of each set of its categories.
        spanned: dict[frozenset[str], int] = {}
        for term in formula.terms:
            own = [name for name in term if name in self.categories]
            for left_out in (some for count in range(len(own) + 1) for some in combinations(own, count)):
                part = frozenset(term).difference(left_out)
                spanned[part] = math.prod(widths[name] for name in part)
        limits.check(count := sum(spanned.values()), limits.TERMS, "terms", FEWER_TERMS)
        rows = sum(len(own[formula.response].cells) for own in factors)
        limits.check(count * rows, limits.MODEL_CELLS, "rows × terms", FEWER_TERMS)

    def _columns(self, name: str, column: Column, learned: dict[Any, Any]) -> Any:
        import pandas

        if name in self.categories:
            place = {label: k for k, label in enumerate(self.categories[name])}
            labels = list(map(label_text, column.as_labels().levels or []))
            codes = column.as_labels().spread([place.get(label, -1) for label in labels])
            for unseen in column.as_labels().cells[codes < 0][:1]:
                raise InputError(unknown_name(f"category of {name}", labels[unseen], place))
            return pandas.Categorical.from_codes(codes, range(len(place)))
        if not _function(node := self._formula.factors[name]):
            return column.cells
        function, settings, _ = _spline_settings(node)
        basis = function(np.array(column.cells), **settings, _state=learned.setdefault(name, {}))
        return dict(basis) if isinstance(basis, dict) else dict(enumerate(np.asarray(basis).T, 1))

    def matrix(self, factors: Mapping[str, Column], size: int, learned: dict[Any, Any]) -> Matrix:
        """The matrix of some rows. Splines take their knots from `learned`, or put them there."""
        import formulaic
        import pandas

        alias, terms = self._alias, self._formula.terms
        with _in_formulaic():
            columns = {alias[name]: self._columns(name, factors[name], learned) for name in alias}
            splines = {name: columns.pop(name) for name in list(columns) if isinstance(columns[name], dict)}
            coded = formulaic.Formula([":".join(map(alias.__getitem__, term)) or "1" for term in terms])
            frame = pandas.DataFrame(columns, range(size), copy=False)
            found: Any = formulaic.model_matrix(coded, frame, context=splines, output="numpy", na_action="ignore")
        factor_of = {own: name for name, own in alias.items()}

        def spelled(match: re.Match[str]) -> str:
            name = factor_of[match[1]]
            label = self.categories[name][int(match[3])] if name in self.categories else match[3]
            return name if label is None else f"{name}[{match[2] or ''}{label}]"

        spec = found.model_spec
        names = [re.sub(r"(factor\d+)(?:\[(T\.)?(\d+)\])?", spelled, name) for name in spec.column_names]
        of_column = [term for term, own in zip(terms, spec.term_indices.values(), strict=True) for _ in own]
        return Matrix(np.require(found, np.float64, ["C", "W", "E"]).reshape(size, len(names)), names, of_column)
