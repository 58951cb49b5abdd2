"""A law that cannot exist is refused, with the cause."""

import jax
import numpy as np
import pytest

import jaxorder as jo
from jaxorder.errors import InputError

REFUSALS = [
    (jo.Gamma, (-1, 1), "mean.*0 or more"),
    (jo.Gamma, (0, 1), "sd.*impossible with a mean of 0"),
    (jo.Gamma, (1, np.nan), "sd.*not a finite number"),
    (jo.Uniform, (5, 4), "high.*below low"),
    (jo.Uniform, (0, np.inf), "high.*not a finite number"),
    (jo.Uniform, ([0, 0], [1, 2, 3]), "low has 2, high has 3"),
    (jo.Triangular, (0, 11, 10), "mode.*not between low and high"),
    (jo.Triangular, (0, np.nan, 10), "mode.*not between low and high"),
    (jo.Beta, (0, 1, 0, 1), "a.*not above 0"),
    (jo.Beta, (1, -2, 0, 1), "b.*not above 0"),
    (jo.Beta, (1, 1, 3, 2), "high.*below low"),
    (jo.Poisson, (-0.5,), "mean.*0 or more"),
    (jo.Poisson, ("many",), "mean must be numbers"),
    (jo.NegativeBinomial, (100, 9), "sd.*variance below the mean.*Poisson"),
    (jo.NegativeBinomial, (100, -20), "sd.*0 or more"),
    (jo.Quantiles, ([0, 0.5], [1, 2]), "levels.*strictly between 0 and 1"),
    (jo.Quantiles, ([0.5, 1], [1, 2]), "levels.*strictly between 0 and 1"),
    (jo.Quantiles, ([10, 90], [1, 2]), "0.9 for 90%"),
    (jo.Quantiles, ([0.9, 0.1], [1, 2]), "rising order"),
    (jo.Quantiles, ([0.5, 0.5], [1, 2]), "each level once"),
    (jo.Quantiles, ([0.5], [1]), "two or more"),
    (jo.Quantiles, ([0.1, 0.9], np.ones((3, 2))), "a row for each level"),
    (jo.Quantiles, ([0.1, 0.9], [1, np.nan]), "values.*not a finite number"),
    (jo.Quantiles, ([0.1, 0.5, 0.9], [30, 20, 10]), "too far to mend by sorting"),
    (jo.concatenate, ([],), "at least one law"),
    (jo.concatenate, (jo.Poisson(1),), "must be a list"),
    (jo.concatenate, ([jo.Scenarios([[1.0]])],), "Scenarios cannot be concatenated"),
    (jo.Poisson(3).spread, (-1,), "alpha.*0 or more"),
    (jo.concatenate([jo.Poisson([1, 2]), jo.Gamma(3, 1)]).spread, ([1, 2],), "do not match"),
]


@pytest.mark.parametrize(("build", "fields", "cause"), REFUSALS, ids=[row[2] for row in REFUSALS])
def test_refused_with_the_cause(build, fields, cause):
    with pytest.raises(InputError, match=cause):
        build(*fields)


def test_rounding_may_leave_a_variance_just_below_the_mean():
    law = jo.NegativeBinomial(2, 1.41421)
    np.testing.assert_allclose(jax.jit(lambda law: law.cdf(0))(law), np.exp(-2), rtol=1e-5)
