"""The sizes past which sppb refuses a request before it allocates anything. docs/limits.md lists them."""

from sppb.support.errors import LimitError

ROWS = 50_000_000
RESAMPLES = 10_000_000
DOMAINS = 100_000
PAIRS = 1_000_000
PREDICTIONS = 100_000
LEVELS = 10_000
TERMS = 1_000
MODEL_CELLS = 100_000_000  # A fit holds about eight copies of its matrix.
EXPRESSION, DEPTH = 20_000, 50  # Its characters, and its brackets, signs and calls within one another.
DERIVED_TEXT, ALL_DERIVED_TEXT = 1_000, 1_000_000_000  # Characters of one row, and of all.
GRID = 1_000
WEIGHT = 1e15  # Counts of copies stay whole in a float64 up to 2**53.
BUILT_POPULATION = 50_000_000  # Units of a pseudo-population that is built, not counted.
STORED_VALUES = 250_000_000  # Rows of a result × replicates, and sampled rows × smoothings.
CALIBRATION_TOTALS = 2_000
UNPACKED_BYTES = 4 * 2**30
SHEET_CELLS = 200_000_000


def check(amount: float, limit: float, what: str, remedy: str) -> None:
    """Raise a LimitError if `amount` of `what` is more than `limit`."""
    if amount > limit:
        raise LimitError(f"{amount:,.0f} {what} is past the limit of {limit:,.0f}. {remedy}")


def check_rows(rows: int) -> None:
    check(rows, ROWS, "rows", "Analyse one survey or one period at a time.")
