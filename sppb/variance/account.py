"""What a source of errors really did in one call, for the heading and for the paragraph that people cite."""

from collections.abc import Iterable
from typing import NamedTuple

RESAMPLES, LAW = "resamples", "draws from the joint law"


class Account(NamedTuple):
    """The work of one or more runs.

    Attributes:
        drawn: The kinds of replicate that were drawn at random: RESAMPLES, LAW, both or neither.
        remarks: A sentence for each law, approximation and stand-in design that was used.
    """

    drawn: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def is_random(self) -> bool:
        """Whether any figure depends on the seed."""
        return bool(self.drawn)

    def adding(self, drawn: str | None = None, remarks: Iterable[str] = ()) -> "Account":
        return Account.of_all([self, Account((drawn,) if drawn else (), tuple(remarks))])

    @staticmethod
    def of_all(accounts: Iterable["Account"]) -> "Account":
        return Account(*(tuple(dict.fromkeys(sum(items, ()))) for items in zip(*accounts, strict=True)))
