"""From the text of a model formula to its terms. What stands within a term is an expression of the one language."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

from sppb.samples.expressions.columns import as_number
from sppb.samples.expressions.syntax import Node, Parser, columns_of
from sppb.samples.expressions.tokens import Token, Tokens, blaming
from sppb.support import limits
from sppb.support.errors import InputError

EXAMPLE = "log(wage) ~ education + I(age^2) + C(region)"
MOST_CROSSED = 10  # Factors in one term.
RESPELLED = {"^": "**", "factor": "C", "as.factor": "C"}

Term = tuple[str, ...]  # The names of its factors. The intercept has none.
Terms = dict[frozenset[str], Term]  # In their order.


def _spelled(tokens: list[Token]) -> str:
    """The name of a factor, with one spacing and one spelling however it was typed."""
    text, before = "", Token("sign", "(", "(", 0, 0)
    for token, following in pairwise([*tokens, before._replace(key="")]):
        is_call, word = token.kind == "word" and following.key == "(", token.text
        if is_call or word == "^":
            word = RESPELLED.get(word, word).removeprefix("np.")
        elif token.kind == "number" or (token.kind == "quoted" and word[0] == '"'):
            word = repr(as_number(word) if token.kind == "number" else word[1:-1])
        opens = before.text in ("(", "[", "=", "") or (token.text == "(" and before.kind == "word")
        text += word if opens or token.text in (")", "]", ",", "=") else f" {word}"
        is_unary = token.text in ("-", "+", "~", "!") and before.kind == "sign" and before.text not in (")", "]")
        before = token._replace(text="") if is_unary else token
    return text


def _checked(terms: Terms) -> Terms:
    limits.check(len(terms), limits.TERMS, "terms", "Leave out interactions.")
    return terms


def _crossed(first: Terms, second: Terms) -> Terms:
    terms: Terms = {}
    for left in first.values():
        for right in second.values():
            terms.setdefault(frozenset(term := tuple(dict.fromkeys(left + right))), term)
            limits.check(len(term), MOST_CROSSED, "factors in one term", "Leave out interactions.")
        _checked(terms)
    return terms


class _TermParser(Parser):
    """Wilkinson and Rogers' notation, as in R. It collects the expression of each factor under its name."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.factors: dict[str, Node] = {}

    def terms(self, with_intercept: bool = False) -> Terms:
        terms: Terms = {frozenset(): ()} if with_intercept else {}
        sign = self.take("+", "-") or "+"
        while sign:
            if self.next.text in ("0", "1") and self.next.kind == "number":
                sign, own = "+" if (sign == "+") == (self.next.text == "1") else "-", {frozenset[str](): Term()}
                self.place += 1
            else:
                own = self._product()
            for key, term in own.items():
                terms.setdefault(key, term) if sign == "+" else terms.pop(key, None)
            sign = self.take("+", "-")
            _checked(terms)
        return terms

    def _product(self) -> Terms:
        terms = self._interaction()
        while sign := self.take("*", "/", "%in%"):
            other = self._interaction()
            if sign == "*":
                terms = _checked(terms | other | _crossed(terms, other))
                continue
            outer, inner = (terms, other) if sign == "/" else (other, terms)
            whole = tuple(dict.fromkeys(name for term in outer.values() for name in term))
            terms = _checked(outer | _crossed({frozenset(whole): whole}, inner))
        return terms

    def _interaction(self) -> Terms:
        terms = self._power()
        while self.take(":"):
            terms = _crossed(terms, self._power())
        return terms

    def _power(self) -> Terms:
        terms = base = self._atom()
        if self.take("^"):
            if not self.next.text.isdecimal() or self.next.kind != "number" or not float(self.next.text):
                self.refuse("a whole number from 1")
            order, self.place = float(self.next.text), self.place + 1
            for _ in range(int(min(order, MOST_CROSSED + 1)) - 1):
                terms = _checked(_crossed(terms, base) | terms)
        return terms

    def _atom(self) -> Terms:
        if self.take("("):
            with self.deeper():
                terms = self.terms()
            self.expect(")")
            return terms
        first = self.place
        if self.take("{"):
            with self.until("}"):
                node, name = self.expression(), _spelled(self.all[first + 1 : self.place])
            self.expect("}")
        elif self.next.kind not in ("word", "quoted"):
            self.refuse("a column or a function")
        elif self.after_next.key == "(":
            node, name = self.primary(), _spelled(self.all[first : self.place])
        else:
            name = self.next.text.strip('`"')
            node, self.place = Node("quoted", name), self.place + 1
        self.factors.setdefault(name, node)
        return {frozenset([name]): (name,)}


class Formula(NamedTuple):
    """A formula that has been parsed.

    Attributes:
        text: As the user wrote it.
        response: The name of its left-hand side.
        terms: Those of its right-hand side, with the fewest factors first.
        factors: The expression of the response, and of each factor of those terms.
    """

    text: str
    response: str
    terms: list[Term]
    factors: dict[str, Node]

    @staticmethod
    def of(text: Any) -> "Formula":
        if not isinstance(text, str):
            raise InputError(f"A formula is text, such as {EXAMPLE!r}, not {text!r}.")
        with blaming("The formula", text):
            parser = _TermParser(text)
            left = list(parser.terms().values())
            right = parser.terms(with_intercept=True) if parser.take("~") else {}
            parser.finish()
            if list(map(len, left)) != [1] or not right:
                raise InputError(f"it needs one outcome, a ~ and some terms, as in {EXAMPLE}.")
        terms, (response,) = sorted(right.values(), key=len), left[0]
        names = [response, *(name for term in terms for name in term)]
        return Formula(text, response, terms, {name: parser.factors[name] for name in names})

    def columns(self, exists: Callable[[str], bool], with_outcome: bool = True) -> list[str]:
        """The columns that it reads, given which names are columns."""
        names = [self.response] * with_outcome + [name for term in self.terms for name in term]
        return list(
            dict.fromkeys(one for name in dict.fromkeys(names) for one in columns_of(self.factors[name], exists))
        )


def as_term(text: str) -> str:
    """A term or a column of the model matrix in a form that does not depend on how it was typed."""
    with blaming("The term", text):
        return "".join(_spelled(Tokens(text.replace("`", "")).all[:-1]).split()) if text.count("'") % 2 == 0 else text
