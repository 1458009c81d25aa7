"""The stated limits on input. Each is checked before the memory it guards is taken."""

from wearout.data.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000
MAX_GRADES = 30
MAX_FORMULA_CHARACTERS = 2_000
MAX_FORMULA_DEPTH = 20
MAX_FORMULA_TERMS = 50
MAX_FORMULA_COLUMNS = 500
MAX_DRAWS = 100_000


def check_limit(what: str, count: int, limit: int, remedy: str = "") -> None:
    """Raise InputError if `count` of `what` (a plural noun) is more than `limit`."""
    if count > limit:
        message = f"Too many {what}: {count:,}, and the limit is {limit:,}. {remedy}"
        raise InputError(message.strip())


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    check_limit(f"rows in {source}", rows, MAX_ROWS, "Split the records by site or system.")
    remedy = "Delete the columns that the model does not use, and any stray cells."
    check_limit(f"columns in {source}", columns, MAX_COLUMNS, remedy)
    check_limit(f"cells in {source}", rows * columns, MAX_CELLS, remedy)


def check_bytes(source: str, size: int, *, unpacked: bool = False) -> None:
    """Refuse a file that is too large, as it is stored or once it is `unpacked`."""
    check_limit(
        f"bytes in {source}{' once unpacked' if unpacked else ''}",
        size,
        MAX_UNPACKED_BYTES if unpacked else MAX_FILE_BYTES,
        "Save only the rows and columns that the model uses.",
    )
