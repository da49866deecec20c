"""The size limits that the manual states."""

from p15models.exceptions import LimitError

FORMULA_LENGTH = 20_000
FORMULA_NESTING = 30
EQUATION_TERMS = 200
DESIGN_COLUMNS = 500
DENSE_VALUES = 250_000_000
PAIR_ROWS = 50_000_000


def check_size(size: float, limit: int, what: str, unit: str, way_out: str) -> None:
    """Refuse work past a limit. Call this before allocating."""
    if size > limit:
        raise LimitError(f"{what} has {int(size):,} {unit}, and the limit is {limit:,}. {way_out}")
