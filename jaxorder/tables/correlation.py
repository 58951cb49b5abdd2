"""A correlation matrix whose rows and columns are labelled by sku."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from jaxorder.errors import MOST_PROBLEMS, InputError
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.products.names import places

MOST_PRODUCTS = 10_000
_ROUNDING = 1e-5
_Matrix = Float[np.ndarray, "products products"]


def read_correlation(source: Source, skus: Sequence[str], *, decimal: str | None = None) -> _Matrix:
    """The correlations between `skus`, in their order.

    The first column and the header hold skus, each in any order. One triangle is enough, with or
    without the diagonal. Other products in the file are passed over.

    Example:
        >>> import jaxorder as jo
        >>> import polars as pl
        >>> table = pl.DataFrame({"sku": ["Hat", "Cap"], "Hat": [1.0, 0.5], "Cap": [None, 1.0]})
        >>> jo.tables.read_correlation(table, ["Cap", "Hat"]).tolist()
        [[1.0, 0.5], [0.5, 1.0]]
    """
    if len(skus) > MOST_PRODUCTS:
        raise InputError(
            f"A correlation matrix for {len(skus):,} products is over the limit of "
            f"{MOST_PRODUCTS:,}. Give one number for every pair."
        )
    try:
        file = Joined(read_sheet(source, decimal=decimal, keep=set(skus)), list(skus))
    except InputError as error:
        remedy = "Save the correlation matrix as a file of its own."
        texts = (re.sub(r"Choose one of .* --sheet .*", remedy, str(it)) for it in error.problems)
        raise InputError(*texts) from None
    label, headers = _label_column(file), file.free
    names = file.sheet.text(label).to_list()
    across, down = places(headers, skus), places(names, skus)
    # Without its diagonal, a triangle has one product only as a row and one only as a column.
    known = dict(zip([*across, *down], [*headers, *names], strict=True))
    strangers = [h for h, at in zip(headers, across, strict=True) if at < 0]
    file.match([name for at, name in known.items() if at >= 0] + strangers, "row or column")
    rows, columns = np.flatnonzero(down >= 0), np.flatnonzero(across >= 0)
    file.refuse_repeats(down[rows], rows, down[rows], "Give each product one row.")
    if len(np.unique(across[columns])) < len(columns):
        raise file.error("two columns name the same product. Give each product one column.")
    cells = file.numbers(
        [headers[at] for at in columns], rows, label, may_be_blank=True, units=False
    )
    typed = np.full((len(skus), len(skus)), np.nan)
    typed[np.ix_(down[rows], across[columns])] = cells
    row_of = np.zeros(len(skus), int)
    row_of[down[rows]] = file.sheet.rows[rows]
    matrix = _completed(file, typed, row_of)
    _check_possible(file, matrix)
    return matrix


def _label_column(file: Joined) -> str:
    """The first column that names a product. Row numbers or descriptions may come before it."""
    headers = file.sheet.headers
    others = [h for h, at in zip(headers, places(headers, file.skus), strict=True) if at < 0]
    for header in others:
        names = file.sheet.text(header).to_list()
        if len(set(places(names, file.skus)) - {-1}) >= max(len(file.skus) // 2, 1):
            file.taken[header] = "sku"
            return header
    raise file.error(
        f'no column labels the rows with the products\' skus, such as "{file.skus[0]}". '
        "Put the skus down the first column and across the header."
    )


def _completed(file: Joined, typed: _Matrix, row_of: Index) -> _Matrix:
    def located(bad: Bool[np.ndarray, "products products"], complaint: str) -> list[str]:
        return [
            f'{file.sheet.name}, row {row_of[i]} (sku "{file.skus[i]}"), column "{file.skus[j]}": '
            f"{typed[i, j]:g} {complaint.format(mirror=typed[j, i])}"
            for i, j in np.argwhere(bad)[: MOST_PROBLEMS + 1]
        ]

    diagonal = np.eye(len(typed), dtype=bool)
    problems = located(
        diagonal & (abs(typed - 1) > _ROUNDING),
        "is on the diagonal, which must be 1. Give correlations, not covariances.",
    ) + located(~diagonal & (abs(typed) > 1 + _ROUNDING), "is outside -1 to 1. Correct it.")
    problems += located(
        np.tril(abs(typed - typed.T) > _ROUNDING),
        "differs from its mirror image, {mirror:g}. Make them equal, or leave one triangle blank.",
    )
    matrix = np.where(diagonal, 1, np.fmax(typed, typed.T))
    problems += [
        f'{file.sheet.name}: there is no correlation between "{file.skus[j]}" and '
        f'"{file.skus[i]}". Fill it in, with 0 if they are unrelated.'
        for i, j in np.argwhere(np.tril(np.isnan(matrix)))[: MOST_PROBLEMS + 1]
    ]
    if np.isnan(matrix).any() and not row_of.all():
        rowless = quoted([file.skus[at] for at in np.flatnonzero(row_of == 0)])
        problems.insert(0, f"{file.sheet.name}: there is no row for {rowless}. Check the labels.")
    if problems:
        raise InputError(*problems)
    return matrix.clip(-1, 1)


def _check_possible(file: Joined, matrix: _Matrix) -> None:
    try:
        np.linalg.cholesky(matrix + _ROUNDING * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(matrix)[0]
        raise file.error(
            f"these correlations cannot all hold (the lowest eigenvalue is {lowest:.3g}). If they "
            "were rounded, save more digits. Otherwise correct them, or multiply all those off "
            f"the diagonal by {np.floor(1000 / (1 - lowest)) / 1000:g}."
        ) from None
