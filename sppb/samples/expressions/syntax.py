"""From the text of an expression to its tree."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sppb.samples.expressions.columns import as_number
from sppb.samples.expressions.signatures import check_call
from sppb.samples.expressions.tokens import Malformed, Tokens
from sppb.support.errors import InputError

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
MATCHES = ("like", "ilike", "rlike", "regexp")
REGULAR_MATCHES = ("~", "~*", "!~", "!~*")
KEYWORDS = frozenset(["and", "or", "xor", "not", "in", "is"])
END_OF_A_PHRASE = KEYWORDS | {*COMPARISONS, *REGULAR_MATCHES, "<=>", "||", "!", "(", ")", ","}


class Node(NamedTuple):
    """A part of an expression.

    Attributes:
        kind: "word", "quoted" (in double quotes or backticks), "text" (in single ones) or "number", which have a
            `name`; "call", of a function or an operator with that name; "chain", a sum or a product with `signs`;
            "list"; or "keyword", a named argument.
        phrase: Its text, if as a whole that could be a label or a column's name without quotes, as 18-24 could.
        fault: Why a word could only be such a phrase.
    """

    kind: str
    name: str = ""
    parts: tuple["Node", ...] = ()
    signs: tuple[str, ...] = ()
    phrase: str | None = None
    fault: str = ""


def call(name: str, *parts: Node) -> Node:
    return Node("call", name, parts)


def negated(node: Node, is_negated: object = True) -> Node:
    return call("not", node) if is_negated else node


class Parser(Tokens):
    """Recursive descent. The methods go from the loosest operator to the tightest."""

    _stops = END_OF_A_PHRASE

    @contextmanager
    def until(self, *keys: str) -> Iterator[None]:
        """Within this, these signs or keywords end a phrase too."""
        outer, self._stops = self._stops, END_OF_A_PHRASE | set(keys)
        try:
            with self.deeper():
                yield
        finally:
            self._stops = outer

    def listed(self, item: Callable[[], Node]) -> list[Node]:
        items = [item()]
        while self.take(","):
            items.append(item())
        return items

    def finish(self) -> None:
        if self.next.kind != "end":
            self.refuse("an operator or nothing more")

    def expression(self) -> Node:
        """|| joins texts in SQL and conditions in R. Which it does here depends on what it joins."""
        parts, signs = [self._joined("xor", lambda: self._joined("and", self._negation))], set[str]()
        while sign := self.take("or", "||"):
            signs.add(sign)
            parts.append(self._joined("xor", lambda: self._joined("and", self._negation)))
        return call("||" if signs == {"||"} else "or", *parts) if signs else parts[0]

    def _joined(self, connective: str, part: Callable[[], Node]) -> Node:
        parts = [part()]
        while self.take(connective):
            parts.append(part())
        return call(connective, *parts) if len(parts) > 1 else parts[0]

    def _negation(self) -> Node:
        if not self.take("not", "!", "~"):
            return self._comparison()
        with self.deeper():
            return negated(self._negation())

    def _comparison(self) -> Node:
        left = self.operand(is_left=True)
        if sign := self.take(*COMPARISONS):
            return call(sign, left, self.operand())
        if self.take("<=>"):
            return call("same", left, self.operand())
        if sign := self.take(*REGULAR_MATCHES):
            flags = [Node("text", "i")] * sign.endswith("*")
            return negated(call("regexp_like", left, self.operand(), *flags), sign.startswith("!"))
        if self.take("is"):
            return self._is(left, self.take("not"))
        is_negated = self.take("not")
        if self.take("in"):
            self.expect("(")
            with self.until():
                values = self.listed(self.operand)
            self.expect(")")
            return negated(call("==", left, *values), is_negated)
        if self.take("between"):
            low, _, high = self.operand(), self.expect("and"), self.operand()  # type: ignore[func-returns-value]
            return negated(call("between", left, low, high), is_negated)
        if match := self.take(*MATCHES):
            return negated(
                call(match if match in ("like", "ilike") else "regexp_like", left, self.operand()), is_negated
            )
        return self.refuse("in, between or like") if is_negated else left

    def _is(self, left: Node, is_negated: str) -> Node:
        if self.take("missing", "null", "unknown"):
            return negated(call("missing", left), is_negated)
        if truth := self.take("true", "false"):
            return negated(call("holds", negated(left, truth == "false")), is_negated)
        if not self.take("distinct"):
            self.refuse("'missing'")
        self.expect("from")
        return negated(call("same", left, self.operand()), not is_negated)

    def operand(self, is_left: bool = False) -> Node:
        """Arithmetic or, where the words up to the next comparison or connective are none, those words as a phrase."""
        first = end = self.place
        while self.all[end].kind in ("word", "number", "sign") and (
            self.all[end].key not in self._stops or (end == first and self.all[end].kind == "word")
        ):
            end += 1
        try:
            node = self._chain(("+", "-"), lambda: self._chain(("*", "/", "//", "%"), self._signed))
            is_matched = is_left and self.next.key in ("between", *MATCHES) and self.after_next.key not in COMPARISONS
            if self.place < end and not is_matched:
                self.refuse("an operator")
        except Malformed as error:
            if end == first or error.place > end or self.all[end].key == "(":
                raise
            self.place = end
            node = Node("word", self.since(first), fault=str(error))
        if self.place != end:
            return node
        phrase = self.since(first)
        is_signed_number = node.kind == "call" and as_number(phrase) is not None
        return Node("number", phrase) if is_signed_number else node._replace(phrase=phrase)

    def _chain(self, allowed: tuple[str, ...], part: Callable[[], Node]) -> Node:
        parts, signs = [part()], []
        while sign := self.take(*allowed):
            signs.append(sign)
            parts.append(part())
        return Node("chain", parts=tuple(parts), signs=tuple(signs)) if signs else parts[0]

    def _signed(self) -> Node:
        if sign := self.take("-", "+"):
            with self.deeper():
                return call(sign, self._signed())
        node, casts = self.primary(), 0
        while casts < 3 and self.take("::"):
            node, casts = call("cast", node, *self._type()), casts + 1
        if not self.take("^"):
            return node
        with self.deeper():
            return call("power", node, self._signed())

    def primary(self) -> Node:
        token = self.next
        if self.take("("):
            with self.until():
                node = self.expression()
            self.expect(")")
            return node
        if self.take("["):
            with self.until("]"):
                items = self.listed(self.expression)
            self.expect("]")
            return Node("list", parts=tuple(items))
        if token.key in ("select", "from") and self.all[self.place - 1].key == "(" and self.after_next.kind != "sign":
            raise InputError("an expression holds no query.")
        if token.kind in ("sign", "end") or token.key in self._stops - {"xor"}:
            self.refuse("a column or a value")
        self.place += 1
        if token.kind in ("text", "quoted"):
            return Node(token.kind, token.text[1:-1].replace("''", "'") if token.kind == "text" else token.text[1:-1])
        if token.key == "case" and any(later.key == "when" for later in self.all[self.place :]):
            return self._case()
        if token.key in ("date", "timestamp", "time", "interval") and self.next.kind == "text":
            return call(token.key, self.primary())
        if token.kind == "word" and self.take("("):
            return self._call(token.text)
        return Node(token.kind, token.text)

    def _case(self) -> Node:
        """Its parts are each condition and its value, and last the value for all other rows."""
        with self.until("when", "then", "else", "end"):
            subject, parts = None if self.next.key == "when" else self.expression(), []
            while self.take("when"):
                parts.append(self.expression() if subject is None else call("==", subject, self.operand()))
                self.expect("then")
                parts.append(self.expression())
            if not parts:
                self.refuse("WHEN")
            if self.take("else"):
                parts.append(self.expression())
        self.expect("end")
        return call("case", *parts)

    def _type(self) -> list[Node]:
        """The name of a type, and any sizes that follow it."""
        if self.next.kind != "word":
            self.refuse("a type")
        name, sizes = Node("text", self.take(self.next.key)), []
        self.take("precision", "unsigned", "varying")
        if self.take("("):
            sizes = self.listed(self.primary)
            self.expect(")")
        return [name, *sizes]

    def _argument(self, is_named: bool) -> Node:
        if is_named and self.next.kind == "word" and self.after_next.text == "=":
            name, self.place = self.next.text, self.place + 2
            return Node("keyword", name, (self.expression(),))
        return self.expression()

    def _call(self, spelled: str) -> Node:
        """The arguments of a function. SQL parts those of a few by keywords."""
        name = check_call(spelled)
        with self.until("as", "from", "for"):
            if name in ("cast", "try_cast"):
                parts = [self.expression()]
                self.expect("as")
                parts += self._type()
            elif name == "position":
                part, _, whole = self.operand(), self.expect("in"), self.operand()  # type: ignore[func-returns-value]
                name, parts = "strpos", [whole, part]
            else:
                side = self.take("leading", "trailing", "both") if name == "trim" else ""
                is_named = name in ("C", "Treatment", "bs", "cr", "poly", "scale")
                parts = [] if self.next.key in (")", "from") else self.listed(lambda: self._argument(is_named))
                while self.take("from", "for"):
                    parts.insert(0 if name == "trim" else len(parts), self.expression())
                if name == "extract" and parts:
                    name, parts[0] = "date_part", Node("text", parts[0].name)
                name = {"leading": "ltrim", "trailing": "rtrim"}.get(side, name)
        if not self.take(")"):
            self.refuse("')'")
        if self.next.key in ("over", "filter", "within"):
            check_call("over")
        return call(name, *parts)


def parse(text: str) -> Node:
    parser = Parser(text)
    tree = parser.expression()
    parser.finish()
    return tree


def as_one_comparison(text: str) -> Node | None:
    """The text as one column, its first sign and one value, whatever else those hold: `sector == R&D`.

    This reading counts only where the table has that very column and label.
    """
    if not (sign := re.search(r"<=|>=|==|!=|=|<|>", text)):
        return None
    column, value = text[: sign.start()].strip(), text[sign.end() :].strip()
    bare = value.strip("'\"")
    typed = Node("text", bare) if bare != value else Node("word" if as_number(value) is None else "number", value)
    return call("==" if sign[0] == "=" else sign[0], Node("quoted", column), typed)


def columns_of(node: Node, exists: Callable[[str], bool]) -> Iterator[str]:
    """The columns that a tree may read, given which names are columns. A word that can only be one is always named."""
    if node.phrase and node.kind != "number" and exists(node.phrase):
        yield node.phrase
    elif node.kind in ("word", "quoted"):
        if exists(node.name) or not (node.fault or node.name.lower() in ("true", "false", "t", "f", "null", "inf")):
            yield node.name
    elif node.kind == "call" and node.name in (*COMPARISONS, "between", "same", "nullif") and node.parts:
        subject, *values = node.parts
        own = list(columns_of(subject, exists))
        yield from [subject.name] if subject.kind in ("text", "number") and exists(subject.name) else own
        for value in values:  # Each may be a label.
            yield from (
                filter(exists, columns_of(value, exists))
                if value.phrase or not value.parts
                else columns_of(value, exists)
            )
    else:
        for part in node.parts:
            is_tested = node.name in ("and", "or", "not", "missing") and part.kind == "text" and exists(part.name)
            yield from [part.name] if is_tested else columns_of(part, exists)


def columns_needed(text: str, exists: Callable[[str], bool]) -> list[str]:
    """The columns that an expression may read."""
    if exists(text):
        return [text]
    plain = as_one_comparison(text)
    if plain is None or not exists(column := plain.parts[0].name):
        tree = parse(text)
        return (
            [tree.name] if tree.kind == "text" and exists(tree.name) else list(dict.fromkeys(columns_of(tree, exists)))
        )
    try:  # The text may be one comparison, so a word that is no column may be part of its label.
        return list(dict.fromkeys([column, *filter(exists, columns_of(parse(text), exists))]))
    except InputError:
        return [column]
