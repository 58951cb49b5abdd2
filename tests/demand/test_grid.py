import numpy as np
import pytest

from jaxorder.demand.grid import by_slabs


@pytest.mark.parametrize("size", [3, 5, 10, 11])
def test_slabs_cover_every_row_once(size):
    values, scale = np.arange(20.0).reshape(10, 2), np.arange(10.0)
    total, scaled = by_slabs(lambda a, b: (a.sum(axis=1), a * b[:, None]), size, values, scale)
    np.testing.assert_array_equal(total, values.sum(axis=1))
    np.testing.assert_array_equal(scaled, values * scale[:, None])
