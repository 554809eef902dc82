"""The language of `where=`: from text such as "sex == 2 & age >= 18" to a tree. docs/interface.md has the grammar."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

from sppb.support.errors import InputError

ORDERINGS = ("<", "<=", ">", ">=")
SIGNS = {"=": "==", "==": "==", "!=": "!=", "~=": "!=", "<>": "!=", **{sign: sign for sign in ORDERINGS}}
CONNECTIVES = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not"}
KEYWORDS = ("and", "or", "not", "in", "is")
DEEPEST = 50  # Brackets and negations within one another.

# A quote opens a label only at the start of a word, so that d'Or needs none.
TOKEN = re.compile(
    r"""\s*(?:
      (?P<quoted>"[^"]*"|'[^']*'|`[^`]*`)
    | (?P<mark>==|!=|~=|<>|<=|>=|&&|\|\||[=<>&|!~(),])
    | (?P<word>[^\s=<>&|!~(),"'`][^\s=<>&|!~(),"`]*)
    )""",
    re.VERBOSE,
)
ONE_COMPARISON = re.compile(r"(.+?)(<=|>=|==|!=|=|<|>)(.*)", re.DOTALL)
GRAMMAR = (
    "Join comparisons such as age >= 18, region in (1, 2) or income is missing with &, | and not. Put quotes round a "
    "label or a column's name that holds such words or signs."
)


class Value(NamedTuple):
    """What a column is compared with. If `quoted`, it is a label and never the code of one."""

    item: Any
    quoted: bool = False


class Comparison(NamedTuple):
    """`sign` is an ordering, "==" or "!=" (with any of `values`), "missing", or "true" for a column of flags."""

    column: str
    sign: str
    values: tuple[Value, ...] = ()


class Compound(NamedTuple):
    """The "and", "or" or "not" of other conditions."""

    connective: str
    parts: tuple["Comparison | Compound", ...]


Condition = Comparison | Compound


class _Token(NamedTuple):
    kind: str  # "quoted", "mark", "word" or "end".
    text: str
    start: int
    end: int


class _Parser:
    """Recursive descent. "not" binds tighter than "and", and that tighter than "or", as in R, Stata and Python."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.place, self.depth = text, [], 0, 0
        position = 0
        while match := TOKEN.match(text, position):
            kind, position = str(match.lastgroup), match.end()
            self.tokens.append(_Token(kind, match[kind], match.start(kind), position))
        self.tokens.append(_Token("end", "", position, position))
        if text[position:].strip():
            self.place = -1
            self.refuse("a closing quote")

    @property
    def next(self) -> _Token:
        return self.tokens[self.place]

    def refuse(self, expected: str) -> NoReturn:
        rest = self.text[self.next.start :].strip()
        place = f"at {rest[:40]!r}" if rest else "at its end"
        raise InputError(f"The condition {self.text!r} in `where=` needs {expected} {place}. {GRAMMAR}")

    def take(self, wanted: str) -> bool:
        """Step over the next token if it is this keyword or mark."""
        found = CONNECTIVES.get(self.next.text, self.next.text.lower()) == wanted
        self.place += found
        return found

    def expect(self, wanted: str) -> None:
        if not self.take(wanted):
            self.refuse(repr(wanted))

    def phrase(self, what: str) -> Value:
        """A name or a label: in quotes, or the words up to the next sign. The first may be a keyword, like OR."""
        first = self.next
        if first.kind not in ("quoted", "word"):
            self.refuse(what)
        self.place += 1
        if first.kind == "quoted":
            return Value(first.text[1:-1], quoted=True)
        while self.next.kind == "word" and self.next.text.lower() not in KEYWORDS:
            self.place += 1
        return Value(self.text[first.start : self.tokens[self.place - 1].end])

    def joined(self, connective: str = "or") -> Condition:
        parts: list[Condition] = []
        while not parts or self.take(connective):
            parts.append(self.joined("and") if connective == "or" else self.term())
        return parts[0] if len(parts) == 1 else Compound(connective, tuple(parts))

    def term(self) -> Condition:
        self.depth += 1
        if self.depth > DEEPEST:
            self.refuse("fewer brackets")
        condition: Condition
        if self.take("not"):
            condition = Compound("not", (self.term(),))
        elif self.take("("):
            condition = self.joined()
            self.expect(")")
        else:
            condition = self.comparison()
        self.depth -= 1
        return condition

    def comparison(self) -> Condition:
        column = self.phrase("a column").item
        if sign := SIGNS.get(self.next.text):
            self.place += 1
            return Comparison(column, sign, (self.phrase("a value"),))
        if self.take("is"):
            negated, missing = self.take("not"), Comparison(column, "missing")
            self.expect("missing")
            return Compound("not", (missing,)) if negated else missing
        if self.take("not"):
            self.expect("in")
            return Comparison(column, "!=", self.values())
        return Comparison(column, "==", self.values()) if self.take("in") else Comparison(column, "true")

    def values(self) -> tuple[Value, ...]:
        self.expect("(")
        values = [self.phrase("a value")]
        while self.take(","):
            values.append(self.phrase("a value"))
        self.expect(")")
        return tuple(values)


def parse(text: str) -> Condition:
    """The tree of a condition, or an error that says where it goes wrong."""
    parser = _Parser(text)
    condition = parser.joined()
    if parser.next.kind != "end":
        parser.refuse("&, | or nothing more")
    return condition


def as_one_comparison(text: str) -> Comparison:
    """The text as one column, its first sign and one value, whatever else those hold: `sector == R&D`.

    This reading counts only where the table has that very column and label.
    """
    if not (match := ONE_COMPARISON.fullmatch(text)):
        return Comparison(text, "true")
    value = match[3].strip()
    bare = value.strip("'\"")
    return Comparison(match[1].strip(), SIGNS[match[2]], (Value(bare, quoted=bare != value),))


def _comparisons(condition: Condition) -> Iterator[Comparison]:
    """The leaves of the tree."""
    if isinstance(condition, Comparison):
        yield condition
    else:
        for part in condition.parts:
            yield from _comparisons(part)


def columns_needed(text: str, exists: Callable[[str], bool]) -> dict[str, bool]:
    """The columns that a condition reads, each with whether it must hold numbers, given which names are columns."""
    if exists(text):
        return {text: False}
    plain = as_one_comparison(text)
    try:
        leaves = list(_comparisons(parse(text)))
    except InputError:
        if not exists(plain.column):
            raise
        leaves = []
    if exists(plain.column):
        # The text may be one comparison, so a word that is no column may be part of its label.
        leaves = [plain, *(leaf for leaf in leaves if leaf.sign != "true" or exists(leaf.column))]
    ordered = {leaf.column for leaf in leaves if leaf.sign in ORDERINGS}
    return {leaf.column: leaf.column in ordered for leaf in leaves}
