"""Model formulas, which formulaic turns into matrices. They may call only the functions that are listed here."""

import ast
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

import numpy as np

from sppb.samples.table import Table, label_text
from sppb.support import limits
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, SppbError, listing, unknown_name

ELEMENTWISE = {"log1p": np.log1p, "sqrt": np.sqrt, "abs": np.abs}
SPLINES = ("bs", "cr", "poly")
FUNCTIONS = ("C", "Treatment", "I", "log", "log2", "log10", "exp", *ELEMENTWISE, "center", "scale", *SPLINES)
NODES = (ast.Expression, ast.Load, ast.Name, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Tuple, ast.Compare)
NODES += (ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.cmpop)  # type: ignore[assignment]
QUOTED = re.compile(r"""('[^']*'|"[^"]*"|`[^`]*`)""")
R_SPELLINGS = {r"\^": "**", r"\b(?:as\.)?factor\s*\(": "C(", r"\bnp\.(?=\w+\()": ""}
EXAMPLE = "log(wage) ~ education + I(age^2) + C(region)"
MOST_TERMS = 1000


def _respelled(text: str) -> str:
    """R's spellings, as formulaic has them. In Python, ^ would silently be an exclusive or."""
    parts = QUOTED.split(text)
    for pattern, replacement in R_SPELLINGS.items():
        parts[::2] = [re.sub(pattern, replacement, part) for part in parts[::2]]
    return "".join(parts)


def _refuse(text: str, cause: str) -> NoReturn:
    raise InputError(f"The formula {text!r} cannot be used: {cause}")


@contextmanager
def _blaming(text: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (SppbError, MemoryError):
        raise
    except Exception as error:
        cause = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()[0].strip()
        _refuse(text, f"{cause} A formula reads like {EXAMPLE}.")


def _columns_of(text: str, code: str) -> dict[str, bool]:
    """The columns that a piece of code reads, each with whether it is made a category. Any other code is refused."""
    quoted = {f"quoted_{k}_": name for k, name in enumerate(re.findall("`([^`]*)`", code))}
    for alias, name in quoted.items():
        code = code.replace(f"`{name}`", alias)
    nodes, columns = list(ast.walk(ast.parse(code, mode="eval"))), dict[str, bool]()
    calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
    for node in nodes:
        if isinstance(node, ast.Call) and ast.unparse(node.func) not in FUNCTIONS:
            _refuse(text, unknown_name("function", ast.unparse(node.func), FUNCTIONS))
        if not isinstance(node, NODES) or isinstance(node, ast.LShift | ast.BitXor):
            _refuse(text, f"{code} is more than arithmetic and comparisons. Put backticks round a name like `a.b`.")
        if isinstance(node, ast.BinOp):
            is_data = any(isinstance(one, ast.Name) and one not in calls for one in ast.walk(node))
            has_list = any(
                isinstance(one, ast.List | ast.Tuple) or isinstance(getattr(one, "value", 0), str | bytes)
                for one in (node.left, node.right)
            )
            if has_list or (isinstance(node.op, ast.Pow) and not is_data):
                _refuse(text, f"write out the value of {ast.unparse(node)}.")
        if isinstance(node, ast.Name) and node not in calls:
            columns.setdefault(quoted.get(node.id, node.id), False)
    for function, call in calls.items():
        if ast.unparse(function) == "C" and call.args and isinstance(call.args[0], ast.Name):
            columns[quoted.get(call.args[0].id, call.args[0].id)] = True
        if ast.unparse(function) in SPLINES:
            for size in [*call.args[1:], *(one.value for one in call.keywords if one.arg in ("df", "degree"))]:
                if isinstance(size, ast.Constant) and isinstance(size.value, int):
                    limits.check(size.value, MOST_TERMS, "terms of a curve", "Ask for fewer.")
    return columns


class Matrix(NamedTuple):
    """Some rows of a model matrix, the name of each column, and the term of the formula that it belongs to."""

    values: Floats
    names: list[str]
    terms: list[str]


class Formula:
    """A formula that has been checked.

    Attributes:
        text: As the user wrote it.
        response: Its left-hand side.
        outcomes, predictors: The columns that each side reads, each with whether the formula makes it a category.
    """

    def __init__(self, text: Any) -> None:
        import formulaic

        if not isinstance(text, str):
            raise InputError(f"A formula is text, such as {EXAMPLE!r}, not {text!r}.")
        self.text, self._spec, self._labels = text, None, dict[str, list[str]]()
        with _blaming(text):
            self._parsed: Any = formulaic.Formula(_respelled(text))
            sides = [getattr(self._parsed, side, None) for side in ("lhs", "rhs")]
            if (
                not all(isinstance(side, formulaic.formula.SimpleFormula) and len(side) for side in sides)
                or len(self._parsed.lhs) > 1
            ):
                _refuse(text, f"it needs one outcome, a ~ and some terms, as in {EXAMPLE}.")
            self.outcomes, self.predictors = map(self._columns, sides)
        if not self.outcomes:
            _refuse(text, "its outcome reads no column.")
        self.response = str(self._parsed.lhs[0])

    def _columns(self, side: Any) -> dict[str, bool]:
        columns: dict[str, bool] = {}
        for factor in (factor for term in side for factor in term.factors):
            kind = factor.eval_method.value
            found = (
                {factor.expr: False}
                if kind == "lookup"
                else _columns_of(self.text, factor.expr)
                if kind == "python"
                else {}
            )
            columns |= {name: is_category or columns.get(name, False) for name, is_category in found.items()}
        return columns

    def as_term(self, text: str) -> str:
        """One term as the model spells it."""
        return re.sub(r"\s", "", _respelled(text))

    def learn(self, data: Mapping[str, np.ndarray], labels: Mapping[str, list[str]]) -> tuple[Floats, Matrix]:
        """The outcome and the matrix of some rows, which fix the categories and the knots from now on.

        A column that has `labels` holds their numbers.
        """
        import formulaic

        self._labels = {name: [own[k] for k in np.unique(data[name]).astype(int)] for name, own in labels.items()}
        counts = {
            name: len(np.unique(data[name])) for name, wanted in self.predictors.items() if wanted or name in labels
        }
        for term in self._parsed.rhs:
            size = math.prod(counts.get(name, 1) for name in self._columns([term]))
            limits.check(size, MOST_TERMS, f"categories in {term}", "Merge them, or take the column as a number.")
        with _blaming(self.text):
            found: Any = formulaic.model_matrix(
                self._parsed, self._frame(data, labels), context=ELEMENTWISE, output="numpy", na_action="ignore"
            )
            self._spec = found.rhs.model_spec
            if found.lhs.shape[1] != 1:
                _refuse(self.text, f"its outcome {self.response} must be one column of numbers.")
            return np.asarray(found.lhs, np.float64)[:, 0], self._named(found.rhs)

    def matrix(self, data: Mapping[str, np.ndarray], labels: Mapping[str, list[str]], size: int) -> Matrix:
        """The matrix of new rows."""
        assert self._spec is not None
        with _blaming(self.text):
            return self._named(self._spec.get_model_matrix(self._frame(data, labels, size), context=ELEMENTWISE))

    def _frame(self, data: Mapping[str, np.ndarray], labels: Mapping[str, list[str]], size: int | None = None) -> Any:
        import pandas

        def column(name: str) -> Any:
            if name not in labels:
                return data[name]
            place = {label: k for k, label in enumerate(self._labels[name])}
            codes = np.array([place.get(label, -1) for label in labels[name]])[data[name].astype(int)]
            return pandas.Categorical.from_codes(codes, self._labels[name])

        return pandas.DataFrame(
            {name: column(name) for name in data}, None if size is None else range(size), copy=False
        )

    def _named(self, values: Any) -> Matrix:
        assert self._spec is not None
        terms = {k: str(term) for term, columns in self._spec.term_indices.items() for k in columns}
        names = [re.sub(r"(\[(?:T\.)?-?\d+)\.0\]", r"\1]", name) for name in self._spec.column_names]
        return Matrix(
            np.require(values, np.float64, "CWE"),
            names,
            ["Intercept" if terms[k] == "1" else terms[k] for k in range(len(names))],
        )


def coded(tables: Sequence[Table], name: str) -> tuple[list[Floats], list[str] | None]:
    """A column of each table as numbers. If it holds text, they number its labels, which are returned too."""
    cells = tables[0].cells(name, as_numbers=True)
    if cells.dtype.kind in "biuf" or not any(isinstance(level, str) for level in tables[0].labels(name).levels):
        return [table.numbers(name) for table in tables], None
    each = [table.labels(name) for table in tables]
    labels = list(dict.fromkeys(label_text(level) for _, levels in each for level in levels))
    place = {label: float(k) for k, label in enumerate(labels)}
    return [np.array([*(place[label_text(one)] for one in levels), np.nan])[codes] for codes, levels in each], labels


def refuse_undefined(values: Floats, names: Sequence[str], rows: Ints) -> None:
    """`values` has a column for each name, and a row for each of some rows of the table."""
    if not np.isfinite(values.sum()) and (wrong := ~np.isfinite(values)).any():
        column = int(wrong.any(axis=0).argmax())
        raise InputError(
            f"{names[column]} is undefined in rows {listing(np.sort(rows[wrong[:, column]]) + 1)} (counting from 1), "
            "as a logarithm of 0 is. Leave those out with `where=`."
        )
