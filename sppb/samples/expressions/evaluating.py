"""From the tree of an expression to its column. A condition on a missing value is undecided, as in R and SQL."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from sppb.samples.expressions import in_polars, signatures
from sppb.samples.expressions.arithmetic import apply, made_of
from sppb.samples.expressions.choosing import cast, chosen, coalesced, extreme
from sppb.samples.expressions.columns import Column, as_number
from sppb.samples.expressions.comparing import Matcher, Typed, compare, is_temporal, typed_column
from sppb.samples.expressions.syntax import COMPARISONS, Node, as_one_comparison, columns_of, parse
from sppb.samples.table import Table
from sppb.support.arrays import Bools
from sppb.support.errors import InputError, unknown_name

CONSTANTS = {"true": True, "false": False, "t": True, "f": False, "null": None, "inf": np.inf}
CONNECTIVES = ("and", "or", "xor", "not")
COUNTS = {"if": 3, "ifnull": 2, "nullif": 2, "I": 1, "center": 1, "scale": 1, **dict.fromkeys(signatures.ARITHMETIC, 2)}


def _connected(name: str, left: Column, right: Column) -> Column:
    """One true part decides "or", and one false part decides "and", whatever is missing."""
    undefined = left.undefined | right.undefined
    if name == "xor":
        return made_of(name, left.cells ^ right.cells, [left, right])
    decides = (left.known & (left.cells == (name == "or"))) | (right.known & (right.cells == (name == "or")))
    known = decides | (left.known & right.known)
    return Column(name, decides == (name == "or"), known, undefined=undefined & ~known)


class Evaluator:
    """The values of expressions in `size` rows, whose columns have some `names`.

    Attributes:
        learned: In a formula, the centre and the scale of each call that has needed them. Elsewhere None.
        doubts: What looks like a mistake, each with whether it is only that a number does not occur.
        to_else: The rows that a CASE sent to its ELSE because a condition could not be decided.
    """

    def __init__(self, column: Callable[[str], Column], names: Collection[Any], size: int, learned: Any = None) -> None:
        self.column, self._names, self.size, self.learned = cache(column), set(names), size, learned
        self.doubts, self.to_else = dict[str, bool](), np.zeros(size, np.bool_)

    @staticmethod
    def of(table: Table, learned: Any = None) -> "Evaluator":
        return Evaluator(partial(Column.of, table), table.names, table.size, learned)

    def read(self, text: str) -> Node:
        """A column's name or a label may hold any character without quotes, where the text is that one comparison."""
        if text in self._names:
            return Node("quoted", text)
        if (plain := as_one_comparison(text)) and (name := plain.parts[0].name) in self._names:
            value = plain.parts[1]
            if value.kind == "number" or Matcher(self.column(name)).holds_label(value.name):
                return plain
        return parse(text)

    def _named(self, node: Node) -> Column:
        if node.name in self._names:
            return self.column(node.name)
        if node.kind == "word" and node.name.lower() in CONSTANTS:
            return Column.constant(CONSTANTS[node.name.lower()])
        unknown = unknown_name("column", node.name, sorted(map(str, self._names)))
        raise InputError(f"{node.fault} {unknown}" if node.fault else unknown)

    def value(self, node: Node) -> Column:
        if node.phrase is not None and node.phrase in self._names and node.kind != "number":
            return self.column(node.phrase)
        if node.kind in ("word", "quoted"):
            return self._named(node)
        if node.kind == "number" and as_number(node.name) is not None:
            return Column.constant(as_number(node.name))
        if node.kind == "text":
            return Column.constant(node.name)
        if node.kind == "chain":
            found = self.value(node.parts[0])
            for sign, part in zip(node.signs, node.parts[1:], strict=True):
                found = self._arithmetic(sign, found, self.value(part))
            return found
        if node.kind != "call":
            raise InputError(f"{node.name or 'a list'} is out of place.")
        if node.name in (*CONNECTIVES, *COMPARISONS, "between", "same", "missing", "holds"):
            return self.condition(node)
        return self._call(node)

    def _arithmetic(self, sign: str, left: Column, right: Column) -> Column:
        if sign in ("+", "-") and (is_temporal(left) or is_temporal(right)):
            return in_polars.computed(sign, [left, right], [False, False], self.size)
        return apply(sign, left, right)

    def _subject(self, node: Node) -> Column:
        """What a condition is about. There, a column's name may also be in single quotes, or look like a number."""
        is_column = node.kind in ("text", "number") and node.name in self._names
        return self.column(node.name) if is_column else self.value(node)

    def condition(self, node: Node) -> Column:
        name, parts = node.name if node.kind == "call" else "", node.parts
        if name == "not":
            inner = self.condition(parts[0])
            return replace(inner, cells=~inner.cells)
        if name in (*CONNECTIVES, "||") and parts:
            return reduce(partial(_connected, "or" if name == "||" else name), map(self.condition, parts))
        if name == "holds":
            inner = self.condition(parts[0])
            return Column(name, inner.cells & inner.known, inner.known | True)
        if name == "missing":
            known = self._subject(parts[0]).known
            return Column(name, ~known, known | True)
        if name == "between":
            subject = self._subject(parts[0])
            return _connected("and", self._ordered(">=", subject, parts[1]), self._ordered("<=", subject, parts[2]))
        if name in (*COMPARISONS, "same"):
            return self._comparison(name, parts[0], parts[1:])
        column = self._subject(node) if name != "xor" else Column.constant("xor")
        if (truths := column.truths()) is None or (node.kind == "number" and node.name not in self._names):
            raise InputError(
                f"as a condition, {column.name!r} must hold true and false, or 1 and 0. Otherwise compare it with "
                "a value."
            )
        return Column(column.name, truths, column.known, undefined=column.undefined)

    def _typed(self, node: Node, matcher: Matcher) -> Typed | None:
        """A value beside a column, unless it is to be computed. A word is a label where the column holds that."""
        if node.kind in ("text", "number"):
            return Typed(node.name, node.kind == "text")
        words = node.name if node.kind in ("word", "quoted") else node.phrase
        if words is None:
            return None
        if not matcher.holds_label(words):
            is_arithmetic = node.parts and None not in matcher.column.level_numbers
            if is_arithmetic or any(name in self._names for name in columns_of(node, self._names.__contains__)):
                return None
        return Typed(words, node.kind == "quoted")

    def _comparison(self, sign: str, left: Node, values: Sequence[Node]) -> Column:
        if left.kind in ("text", "number") and left.name not in self._names and len(values) == 1:
            turned = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}.get(sign, sign)
            sign, left, values = turned, values[0], [left]
        subject = self._subject(left)
        if sign == "same":
            other = self.value(values[0]).known if self._typed(values[0], Matcher(subject)) is None else np.True_
            equal = self._equal(subject, values)
            return Column(sign, (equal.cells & equal.known) | ~(subject.known | other), equal.known | True)
        if sign not in ("==", "!="):
            return self._ordered(sign, subject, values[0])
        equal = self._equal(subject, values)
        return equal if sign == "==" else replace(equal, cells=~equal.cells)

    def equal_to_typed(self, subject: Column, matcher: Matcher, typed: Sequence[Typed]) -> Column:
        rows, strays = matcher.equals(typed)
        for stray in strays[:10]:
            self.doubts[matcher.doubt(stray)] = subject.levels is None and as_number(stray.item) is not None
        return made_of(subject.name, rows, [subject])

    def _equal(self, subject: Column, values: Sequence[Node]) -> Column:
        matcher = Matcher(subject)
        typed = [self._typed(value, matcher) for value in values]
        found = self.equal_to_typed(subject, matcher, [one for one in typed if one])
        for other in (self.value(value) for value, one in zip(values, typed, strict=True) if one is None):
            found = _connected("or", found, made_of(subject.name, compare("==", subject, other), [subject, other]))
        return found

    def _ordered(self, sign: str, subject: Column, value: Node) -> Column:
        typed = self._typed(value, Matcher(subject))
        other = self.value(value) if typed is None else typed_column(subject, typed)
        if is_temporal(subject) and is_temporal(other):
            return in_polars.computed(sign, [subject, other], [False, False], self.size)
        return made_of(subject.name, compare(sign, subject, other), [subject, other])

    def _case(self, parts: Sequence[Node]) -> Column:
        """Each row takes the value of the first condition that is known to hold."""
        found, left = Column.constant(None), np.ones(self.size, np.bool_)
        undecided: Bools = ~left
        for test, value in zip(parts[:-1:2], parts[1::2], strict=True):
            condition = self.condition(test)
            taken = left & condition.cells & condition.known
            found = chosen(taken, self.value(value), found)
            undecided, left = undecided | ~condition.known, left & ~taken
        if len(parts) % 2 == 0:
            return found
        other = self.value(parts[-1])
        self.to_else |= left & undecided & other.known
        return chosen(left, other, found)

    def _standardised(self, node: Node, column: Column) -> Column:
        """As in R, the mean and the standard deviation are those of the rows, without their weights."""
        if self.learned is None:
            signatures.refuse_summary(node.name)
        values = column.floats()
        if node not in self.learned:
            own = values[column.known]
            is_scaled = node.name == "scale" and len(own) > 1
            self.learned[node] = own.mean() if len(own) else 0.0, (own.std(ddof=1) or 1.0) if is_scaled else 1.0
        centre, scale = self.learned[node]
        return made_of(column.name, (values - centre) / scale, [column])

    @np.errstate(all="ignore")
    def _call(self, node: Node) -> Column:
        name, count = node.name, len(node.parts)
        wanted = COUNTS.get(name, 1 if name in signatures.OF_ONE_NUMBER and (name, count) != ("log", 2) else count)
        if count != wanted or (count == 0 and name != "pi"):
            raise InputError(f"{name} takes {wanted or 'some'} argument{'s' * (wanted != 1)}, not {count}.")
        if name in ("case", "if"):
            return self._case(node.parts)
        if name == "nullif":
            subject = self.value(node.parts[0])
            equal = self._equal(subject, node.parts[1:])
            return chosen(equal.cells & equal.known, Column.constant(None), subject)
        parts = [self.value(part) for part in node.parts]
        if name in ("+", "-"):
            return apply(name, Column.constant(0), parts[0])
        if name in signatures.ARITHMETIC:
            return apply(signatures.ARITHMETIC[name], *parts)
        if name in signatures.OF_ONE_NUMBER:
            values = [signatures.OF_ONE_NUMBER[name](part.floats()) for part in parts]
            return made_of(parts[0].name, reduce(np.divide, values), parts)
        if name == "||":
            if any(part.is_condition for part in parts):
                return reduce(partial(_connected, "or"), map(self._as_condition, parts))
            return reduce(lambda *pair: in_polars.computed(name, pair, [False] * 2, self.size), parts)
        if name in ("coalesce", "ifnull"):
            return reduce(coalesced, parts)
        if name in ("greatest", "least"):
            return reduce(partial(extreme, ">=" if name == "greatest" else "<="), parts)
        if name in ("cast", "try_cast"):
            return cast(parts, node.parts[1].name, name == "try_cast", self.size)
        if name in ("center", "scale", "I"):
            return parts[0] if name == "I" else self._standardised(node, parts[0])
        if name in signatures.OF_FORMULAS:
            raise InputError(f"{name} makes the terms of a formula, and cannot stand within an expression.")
        return in_polars.computed(name, parts, [part.kind in ("text", "number") for part in node.parts], self.size)

    @staticmethod
    def _as_condition(column: Column) -> Column:
        if (truths := column.truths()) is None:
            raise InputError(f"|| cannot join {column.name!r} with a condition. Put joined text in brackets.")
        return Column(column.name, truths, column.known, undefined=column.undefined)

    def remarks(self, with_absent_numbers: bool) -> list[str]:
        """What the user should know of the expressions so far. A guard such as `x == 0` need match no row."""
        remarks = [doubt for doubt, is_number in self.doubts.items() if with_absent_numbers or not is_number]
        if count := int(self.to_else.sum()):
            remarks.append(
                f"a CASE could not decide {count:,} row{'s' * (count > 1)}, where a value is missing, and gave "
                "them its ELSE. To settle them, begin it with WHEN COLUMN is missing THEN NULL."
            )
        return remarks
