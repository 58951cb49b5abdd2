"""How large an input may be. Each limit is checked before the memory is taken."""

from jaxorder.errors import InputError

MOST_BYTES = 1_000_000_000  # of a file, and of a workbook once unpacked
MOST_CELLS = 100_000_000
MOST_EXCEL_CELLS = 20_000_000  # up to the last cell in use, since the gaps take memory too
MOST_COLUMNS = 200_000
MOST_DEMANDS = 2**28  # products x scenarios: a gigabyte of float32
MOST_DRAWS = 2**32  # the same where they are drawn piece by piece, and only time is spent


def check_bytes(name: str, size: int, state: str = "") -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{name} takes {size / 1e6:,.0f} MB{state}, and the limit is {MOST_BYTES / 1e6:,.0f} "
            "MB. Remove the rows, columns and sheets that the plan does not need."
        )


def check_cells(name: str, rows: int, columns: int, most: int | None = None) -> None:
    most = most or MOST_CELLS
    if rows * columns > most or columns > MOST_COLUMNS:
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns, and the limit is {most:,} cells "
            f"in {MOST_COLUMNS:,} columns. Remove what the plan does not need, and any stray "
            "cell far from the table."
        )


def check_size(products: int, scenarios: int, most: int | None = None) -> None:
    """Refuse a matrix of demands that is too large to solve on."""
    most = most or MOST_DEMANDS
    if products * scenarios > most:
        raise InputError(
            f"{products:,} products x {scenarios:,} scenarios is past the limit of "
            f"{most:,}. Use at most {most // products:,} scenarios "
            "(--scenarios, or fewer in the forecast), or fewer products."
        )
