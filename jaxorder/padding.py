"""Counts of products are rounded up to a few usual sizes, so that they share compiled code."""

from typing import Any

import numpy as np
from jaxtyping import Int

from jaxorder.arrays import xp


def usual_size(products: int) -> int:
    """The next of a few sizes in each doubling: 4, 8, 12, 16, 24, 32, 48, 64, 80, 96, 112, 128."""
    sizes = 2 if products <= 64 else 4 if products <= 1024 else 8
    step = max(4, 2 ** (products - 1).bit_length() // (2 * sizes))
    return -(-products // step) * step


def filled_up(products: int) -> Int[np.ndarray, " columns"]:
    """Each product's place, then the first again up to the usual size."""
    return np.pad(np.arange(products), (0, usual_size(products) - products))


def padded(values: Any, columns: int) -> Any:
    """Numbers whose last axis is the products, with zeros up to this many columns."""
    return xp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, columns - values.shape[-1])])
