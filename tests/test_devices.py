"""A mesh gives the one-device plan, on four CPU devices and in two processes.

The number of devices is fixed when JAX starts, so this file also runs as a script, once, and the
tests read what it found. No size here divides by four.
"""

import json
import math
import os
import pickle
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.sharding import AxisType

import jaxorder as jo
from examples.many_machines import PRODUCTS, SCENARIOS, problem
from jaxorder.errors import InputError
from tests.oracles import Case, highs

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
CAPACITIES, ALPHAS = [0.0, 60.0, 200.0], [0.5, 1.0, 1.5]
SHAPE = re.compile(r"\b(?:pred|[fsu]\d+)\[([\d,]*)\]")
COLLECTIVE = re.compile(
    r" = (.*?) (?:all-gather|all-reduce|all-to-all|collective-permute|reduce-scatter)(?:-start)?\("
)


def on_cpus(count, optimisation=1):
    # Compiling is most of the time that these tests take.
    flags = f"--xla_backend_optimization_level={optimisation}"
    settings = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(count), "XLA_FLAGS": flags}
    return {**os.environ, **settings, "PYTHONPATH": str(ROOT), "no_grpc_proxy": "127.0.0.1"}


def largest_array(text):
    shapes = SHAPE.findall(text)
    return max((math.prod(map(int, re.findall(r"\d+", shape))) for shape in shapes), default=0)


def compile_and_run(function, *arguments):
    """The result, and what one device holds and receives on the way to it."""
    program = jax.jit(function).lower(*arguments).compile({"xla_backend_optimization_level": 1})
    text = program.as_text()
    return {
        "plan": program(*arguments),
        "bytes": program.memory_analysis().temp_size_in_bytes,
        "largest held": largest_array(text),
        "largest sent": largest_array(" ".join(COLLECTIVE.findall(text))),
        "text": text,
    }


def small_problem():
    rng = np.random.default_rng(0)
    price = rng.uniform(20, 60, 7)
    products = jo.Products.from_prices(price, 10, in_season_cost=12, salvage=4)
    return products, jo.Scenarios(rng.gamma(6, 15, (53, 7)), rng.uniform(1, 3, 53))


def small_season():
    mean = np.linspace(1000, 4000, 7)
    process = jo.GammaPoisson(mean, 0.4 * mean, [0.2, 0.3, 0.3, 0.2], correlation=0.3)
    return small_problem()[0], process, 2000.0, jo.Calendar(4, [1, 2], 1)


def trials():
    explicit = jax.make_mesh((2, 2), ("odd name", "x"), (AxisType.Explicit,) * 2)
    automatic = jax.make_mesh((4,), ("jaxorder",), (AxisType.Auto,))
    found = {}
    for name, mesh in (("one", None), ("four", explicit)):
        found["law", name] = compile_and_run(
            lambda *a, mesh=mesh: jo.solve(*a, scenarios=SCENARIOS, mesh=mesh), *problem()
        )
        found["each", name] = compile_and_run(
            lambda *a, mesh=mesh: jo.solve_each(*a, 50, mesh=mesh), *problem()[:2]
        )
        found["season", name] = compile_and_run(
            lambda *a, mesh=mesh: jo.solve_season(*a, mesh=mesh), *small_season()
        )
    products, demand = small_problem()
    with jax.set_mesh(explicit):
        found["given"] = jo.solve(products, demand, CAPACITIES[1], mesh=explicit)
    order = np.asarray(found["given"].order)
    found["priced"] = [
        price(products, demand, CAPACITIES[1], order, mesh=automatic)
        for price in (jo.expected_cost, jo.evaluate)
    ]

    def slopes(mesh):
        def cost(values, capacity):
            return jo.expected_cost(products, values, capacity, 0.9 * order, mesh=mesh)

        def units(values, capacity):
            return jo.solve(products, values, capacity, mesh=mesh).order.sum()

        return [jax.jit(jax.grad(each, (0, 1)))(demand, CAPACITIES[1]) for each in (cost, units)]

    found["slopes"] = [jax.tree.leaves(slopes(mesh)) for mesh in (None, automatic)]
    found["sweep"] = jo.sweep(products, demand, CAPACITIES, ALPHAS, mesh=automatic)
    plans = {"law": found["law", "four"]["plan"], "each": found["each", "four"]["plan"]}
    found["copies"] = {
        name: [shard.data.shape == plan.order.shape for shard in plan.order.addressable_shards]
        for name, plan in (plans | {name: found[name] for name in ("given", "sweep")}).items()
    }
    return {name: jax.device_get(value) for name, value in found.items()}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    file = tmp_path_factory.mktemp("devices") / "found.pickle"
    subprocess.run(
        [sys.executable, "-P", __file__, file],
        env=on_cpus(4, optimisation=0),
        check=True,
        timeout=1500,
    )
    return pickle.loads(file.read_bytes())


def assert_same_plan(fields, alone):
    """Sums taken in another order round differently, and no more than that may differ."""
    assert np.all(fields["converged"]) and np.all(alone.converged)
    np.testing.assert_allclose(fields["expected_cost"], alone.expected_cost, rtol=1e-5)
    np.testing.assert_allclose(fields["order"], alone.order, rtol=1e-3)
    np.testing.assert_allclose(fields["capacity_price"], alone.capacity_price, rtol=1e-3)


@pytest.mark.parametrize("work", ["law", "each"])
def test_laws_give_the_one_device_plan(found, work):
    assert_same_plan(vars(found[work, "four"]["plan"]), found[work, "one"]["plan"])


def test_a_season_is_that_of_one_device_and_its_paths_are_shared_out(found):
    one, four = found["season", "one"], found["season", "four"]
    assert_same_plan(vars(four["plan"]), one["plan"])
    assert four["bytes"] < 0.5 * one["bytes"]


def test_a_sweep_puts_each_optimum_in_its_place(found):
    products, demand = small_problem()
    costs = [
        np.full(7, getattr(products, f"{name}_cost"), float)
        for name in ("off_season", "in_season", "shortage", "disposal")
    ]
    values, weights = np.array(demand.draws, float), np.array(demand.weights, float)
    weights /= weights.sum()
    mean = weights @ values
    best = [
        [
            highs(Case(*costs, np.zeros(7), mean + alpha * (values - mean), weights, capacity))[0]
            for alpha in ALPHAS
        ]
        for capacity in CAPACITIES
    ]
    assert found["sweep"].converged.all()
    np.testing.assert_allclose(found["sweep"].expected_cost, best, rtol=1e-5)


def test_weighted_scenarios_give_the_one_device_plan(found):
    # A sweep solves each of its points on one device.
    assert_same_plan(vars(found["given"]), jax.tree.map(lambda field: field[1, 1], found["sweep"]))


def test_an_order_is_priced_as_its_plan_was(found):
    cost, outcome = found["priced"]
    np.testing.assert_allclose([cost, outcome.cost], found["given"].expected_cost, rtol=1e-5)


def test_gradients_are_those_of_one_device(found):
    for one, four in zip(*found["slopes"], strict=True):
        assert np.any(one)
        np.testing.assert_allclose(four, one, atol=1e-3 * abs(one).max())


def test_every_device_gets_the_whole_plan(found):
    assert found["copies"] == dict.fromkeys(("law", "each", "given", "sweep"), [True] * 4)


def test_no_device_holds_the_drawn_matrix(found):
    one, four = found["law", "one"], found["law", "four"]
    cells = SCENARIOS * PRODUCTS
    assert one["largest held"] >= cells and one["bytes"] >= 4 * cells
    assert four["largest held"] < cells / 3
    assert four["bytes"] < 4 * cells


def test_devices_send_totals_and_never_scenarios(found):
    assert PRODUCTS <= found["law", "four"]["largest sent"] < SCENARIOS / 4


def test_solve_each_shares_out_the_products(found):
    share = f"f32[{math.ceil(PRODUCTS / 4)}]"
    loops = [line for line in found["each", "four"]["text"].splitlines() if " while(" in line]
    assert any(share in loop for loop in loops)


def test_two_processes_give_the_one_device_plan(found, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        coordinator = f"127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, ROOT / "examples/many_machines.py", "--cpu-address", "127.0.0.1"]
    outputs, processes = [tmp_path / "0", tmp_path / "1"], []
    try:
        for output in outputs:
            with output.open("w") as file:
                arguments = [*command, coordinator, "2", output.name]
                processes.append(subprocess.Popen(arguments, env=on_cpus(2), stdout=file))
        assert [process.wait(timeout=300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
            process.wait()
    first, second = (json.loads(output.read_text().splitlines()[-1]) for output in outputs)
    assert first == second and first["devices"] == 4
    assert_same_plan(first, found["law", "one"]["plan"])


@pytest.mark.parametrize(
    "call", [jo.solve, jo.solve_each, lambda *a, mesh: jo.sweep(*a, 1, mesh=mesh)]
)
def test_a_list_of_devices_is_no_mesh(call):
    with pytest.raises(InputError, match=r"mesh is a list\. Give a mesh from jax\.make_mesh"):
        call(*small_problem(), 60, mesh=jax.devices())


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(trials()))
