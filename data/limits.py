"""The stated limits on input, and refusal past them."""

from wearout.data.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_GRADES = 30
MAX_FORMULA_TERMS = 50
MAX_FORMULA_COLUMNS = 500
MAX_DRAWS = 100_000


def check_limit(what: str, count: int, limit: int, remedy: str = "") -> None:
    """Raise InputError if `count` of `what` (a plural noun) is more than `limit`."""
    if count > limit:
        raise InputError(
            f"Too many {what}: {count:,}, and the limit is {limit:,}. {remedy}".strip()
        )
