"""The names by which `bandwidth=` chooses Woodruff's method, which smooths nothing."""

from dataclasses import dataclass

from sppb.contracts import Problem, Selector


@dataclass(frozen=True, kw_only=True)
class Woodruff(Selector):
    """With `as_in_r`, the interval is centred on the share through the estimate, and not on p."""

    as_in_r: bool = False


def _no_noise(problem: Problem) -> float:
    return 0.0


def _woodruff(name: str, as_in_r: bool, description: str) -> Selector:
    return Woodruff(
        name, _no_noise, method="woodruff", small_sample=True, interval="t", description=description, as_in_r=as_in_r
    )


WOODRUFF = _woodruff("woodruff", False, "Woodruff's formula, centred at p")
WOODRUFF_R = _woodruff("woodruff-r", True, "Woodruff's formula, centred as in R's survey and svy")
