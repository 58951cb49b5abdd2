"""What would make the library slow or inexact on a GPU, read from programs lowered for CUDA.

Lowering needs no GPU, and nothing here is compiled or run.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxprs_in_params
from jax.extend.mlir import ir

import jaxorder as jo

PRODUCTS = 211  # a prime, so that no other count in a program is a multiple of it by chance
ONES = np.ones(PRODUCTS, np.float32)
PRICE, MEAN = np.linspace(20, 40, PRODUCTS), np.linspace(50, 500, PRODUCTS)
FACTORY = np.arange(PRODUCTS) % 2


def operations(parent):
    for region in parent.regions:
        for block in region:
            for each in block:
                yield each.operation
                yield from operations(each.operation)


def host_callbacks(jaxpr):
    for equation in jaxpr.eqns:
        if "callback" in equation.primitive.name or equation.primitive.name == "debug_print":
            yield f"host callback: {equation.primitive.name}"
        for inner in jaxprs_in_params(equation.params):
            yield from host_callbacks(inner)


def is_tf32(operation):
    """A GPU rounds the float32 factors of a matrix product, unless told not to."""
    if operation.name not in ("stablehlo.dot_general", "stablehlo.convolution"):
        return False
    attributes = operation.attributes
    precision = str(attributes["precision_config"]) if "precision_config" in attributes else ""
    return "f32" in str(operation.operands[0].type) and precision.count("HIGHEST") < 2


def counts_products(operation):
    """Whether this is a loop that starts from, or runs up to, the number of products."""
    if operation.name != "stablehlo.while":
        return False
    condition = operation.regions[0].blocks[0]
    for value in [*operation.operands, *(value for each in condition for value in each.operands)]:
        is_constant = getattr(value.owner, "name", None) == "stablehlo.constant"
        if is_constant and str(value.type) in ("tensor<i32>", "tensor<i64>"):
            count = ir.DenseIntElementsAttr(value.owner.attributes["value"])[0]
            if count > 1 and count % PRODUCTS in (0, PRODUCTS - 1):
                return True
    return False


def faults(function, *arguments):
    traced = jax.jit(function).trace(*arguments)
    # A callback cannot even be lowered without the GPU, so those are looked for first.
    if callbacks := list(host_callbacks(traced.jaxpr.jaxpr)):
        return callbacks
    module = traced.lower(lowering_platforms=("cuda",)).compiler_ir()
    checks = {"TF32": is_tf32, "loop over products": counts_products}
    return [
        f"{fault}: {str(operation.location)[:600]}"
        for operation in operations(module.operation)
        for fault, check in checks.items()
        if check(operation)
    ]


def products(**rules):
    return jo.Products.from_prices(PRICE, 10, in_season_cost=12, salvage=4, **rules)


def every_law():
    mean = np.full(26, 100.0)
    return jo.concatenate(
        [
            *(law(mean, 30) for law in (jo.Normal, jo.LogNormal, jo.Gamma, jo.NegativeBinomial)),
            jo.Poisson(mean),
            jo.Beta(2, 3, 0, mean),
            jo.Triangular(0, 40, mean),
            jo.Quantiles([0.1, 0.5, 0.9], np.outer([60, 100, 150], ONES[7 * len(mean) :])),
        ]
    )


def test_solve_under_every_buying_rule():
    rules = {"capacity_use": 2, "minimum_order": 24, "pack_size": 6, "maximum_order": 900}
    demand = jo.Scenarios(np.outer(np.linspace(0.5, 1.5, 64), MEAN))
    arguments = products(factory=FACTORY, **rules), demand, np.array([900.0, 700])
    assert faults(lambda *a: jo.solve(*a, budget=5e5, min_total=1e4), *arguments) == []


def test_the_gradient_of_solve_with_limits_and_a_correlation_matrix():
    def loss(*arguments):
        plan = jo.solve(*arguments, budget=5e5, min_total=1e4)
        return plan.order.sum() + plan.expected_cost

    demand = jo.Correlated(jo.Normal(MEAN, 30), 0.3 + 0.7 * np.eye(PRODUCTS))
    arguments = products(factory=FACTORY), demand, np.array([900.0, 700])
    assert faults(jax.grad(loss, (0, 1, 2), allow_int=True), *arguments) == []


def test_solve_each_with_every_law():
    assert faults(jo.solve_each, products(), every_law(), 10.0) == []


def test_sweep_with_loadings_and_an_early_signal():
    demand = jo.Correlated(jo.LogNormal(MEAN, 30), loadings=np.full((PRODUCTS, 3), 0.3))
    arguments = products(), demand, np.array([0.0, 900]), np.array([0.5, 1])
    assert faults(lambda *a: jo.sweep(*a, information=0.7), *arguments) == []


def test_drawing_with_one_correlation():
    demand = jo.Correlated(jo.Gamma(MEAN, 30), 0.3)
    assert faults(jo.expected_cost, products(), demand, 900.0, MEAN) == []


@pytest.mark.parametrize("given", [False, True])
def test_a_season_and_its_derivative(given):
    def cost(*arguments):
        calendar = jo.Calendar(4, [1, 2], 1)
        season = jo.solve_season(*arguments, calendar, budget=5e5, sales_only=given)
        played = season.play(np.outer([0.25] * 4, MEAN))
        return season.expected_cost, (season.lower_bound, played)

    process = jo.GammaPoisson(MEAN, 0.4 * MEAN, [0.25] * 4, correlation=0.3)
    if given:
        process = jo.Paths(np.random.default_rng(0).poisson(MEAN / 4, (96, 4, PRODUCTS)))
    arguments = products(factory=FACTORY, pack_size=6), process, np.full((2, 2), 900.0)
    assert faults(jax.grad(cost, 2, has_aux=True), *arguments) == []


def add_one_by_one(row):
    def add(state):
        return state[0] + 1, state[1] + row[state[0]]

    return lax.while_loop(lambda state: state[0] < len(row), add, (0, row[0]))


@pytest.mark.parametrize(
    ("fault", "function"),
    [
        ("host callback", lambda row: jax.pure_callback(np.sin, row, row)),
        ("host callback", jax.jit(lambda row: jax.debug.print("{}", row))),
        ("TF32", lambda row: jnp.outer(row, row) @ row),
        ("TF32", lambda row: jnp.convolve(row, row, precision="high")),
        ("loop over products", lambda row: lax.map(jnp.sin, row)),
        ("loop over products", lambda row: lax.fori_loop(1, len(row), lambda i, s: s + row[i], 0)),
        ("loop over products", add_one_by_one),
    ],
)
def test_each_check_can_fail(fault, function):
    assert [each.split(":")[0] for each in faults(function, ONES)] == [fault]
