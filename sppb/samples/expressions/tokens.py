"""The words, numbers, signs and quotations of an expression."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, NoReturn

from sppb.support import limits
from sppb.support.errors import InputError, LimitError

# A single quote opens a quotation only at the start of a word, so that d'Or needs none.
_IN_A_WORD = r"""[^\s=<>&|!~(),"`+\-−*/%^:\[\]{}]"""
TOKEN = re.compile(
    rf"""\s*+(?:
      (?P<text>'(?:[^']|'')*+')
    | (?P<quoted>"[^"]*+"|`[^`]*+`)
    | (?P<number>(?:[0-9][0-9_]*+\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?(?!{_IN_A_WORD}))
    | (?P<sign><=>|==|!=|~=|<>|<=|>=|&&|\|\||\*\*|//|::|%in%|!~\*?|~\*|[=<>&|!~(),+\-−*/%^:\[\]{{}}])
    | (?P<word>(?!'){_IN_A_WORD}++)
    )""",
    re.VERBOSE,
)
SYNONYMS = {"&": "and", "&&": "and", "|": "or", "=": "==", "~=": "!=", "<>": "!=", "**": "^", "−": "-"}


class Token(NamedTuple):
    """`kind` is a group of `TOKEN`, or "end". `key` is a sign or a word in its one spelling, and else empty."""

    kind: str
    text: str
    key: str
    start: int
    end: int


class Malformed(InputError):
    """The text breaks the grammar at the token with this `place`."""

    place = 0


class Tokens:
    """The tokens of some text, and how far they have been read."""

    def __init__(self, text: str) -> None:
        limits.check(len(text), limits.EXPRESSION, "characters", "Divide it among several derived columns.")
        self.text, self.all, self.place, self._depth, position = text, list[Token](), 0, 0, 0
        while match := TOKEN.match(text, position):
            kind, position = str(match.lastgroup), match.end()
            key = SYNONYMS.get(match[kind], match[kind].lower()) if kind in ("sign", "word") else ""
            self.all.append(Token(kind, match[kind], key, match.start(kind), position))
        self.all.append(Token("end", "", "", position, position))
        if text[position:].strip():
            self.place = len(self.all) - 1
            self.refuse("a closing quote")

    @property
    def next(self) -> Token:
        return self.all[self.place]

    @property
    def after_next(self) -> Token:
        return self.all[min(self.place + 1, len(self.all) - 1)]

    def since(self, first: int) -> str:
        """The text of the tokens that were read from the `first` on."""
        return self.text[self.all[first].start : self.all[self.place - 1].end]

    def refuse(self, expected: str) -> NoReturn:
        rest = self.text[self.next.start :].strip()
        error = Malformed(
            f"it is not a whole expression, and needs {expected} at {repr(rest[:40]) if rest else 'its end'}."
        )
        error.place = self.place
        raise error

    def take(self, *keys: str) -> str:
        """Step over the next token if it is one of these signs or keywords, and say which."""
        if (key := self.next.key) not in keys:
            return ""
        self.place += 1
        return key

    def expect(self, key: str) -> None:
        if not self.take(key):
            self.refuse(repr(key))

    @contextmanager
    def deeper(self) -> Iterator[None]:
        self._depth += 1
        try:
            limits.check(self._depth, limits.DEPTH, "levels of brackets", "Divide it among several derived columns.")
            yield
        finally:
            self._depth -= 1


@contextmanager
def blaming(what: str, text: object) -> Iterator[None]:
    """An error says which expression it is about."""
    shown = repr(text) if len(repr(text)) < 200 else f"{repr(text)[:150]}…"
    try:
        yield
    except InputError as error:
        kind = LimitError if isinstance(error, LimitError) else InputError
        raise kind(f"{what} {shown} cannot be used: {error}") from error
    except RecursionError:
        raise LimitError(f"{what} {shown} is nested past the limit. Divide it among several derived columns.") from None
